"""Arrange a panel: where the camera looks, the colour bar and the title."""

import uuid
from pathlib import Path

import matplotlib
import numpy as np
import pyvista
from matplotlib.ticker import MaxNLocator

_FONT = str(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))
_OBLIQUE = np.array([0.55, -1.0, 0.7])


def panel_size(plotter: pyvista.Plotter) -> np.ndarray:
    """The width and height of the active subplot, in pixels."""
    left, bottom, right, top = plotter.renderer.viewport
    return np.array(plotter.window_size) * (right - left, top - bottom)


def font_size(plotter: pyvista.Plotter) -> int:
    """A text height, in pixels, that suits the active subplot."""
    return max(11, round(0.8 * np.sqrt(panel_size(plotter).min())))


def view_direction(flat: bool, normal: np.ndarray | None) -> np.ndarray:
    """The direction to the camera: above a flat picture, else oblique, and facing any cut."""
    if flat:
        return np.array([0.0, 0.0, 1.0])
    if normal is None:
        return _OBLIQUE
    return _OBLIQUE + (1.3 - _OBLIQUE @ normal) * normal


def arrange(
    plotter: pyvista.Plotter,
    actor: pyvista.Actor,
    points: np.ndarray,
    direction: np.ndarray,
    label: str,
) -> None:
    """Fit the points into the panel, with the colour bar on the side where it costs least room."""
    direction = direction / np.linalg.norm(direction)
    right = np.cross((0, 0, 1), direction) if direction[:2].any() else np.array([1.0, 0, 0])
    right = right / np.linalg.norm(right)
    axes = np.array([right, np.cross(direction, right), direction])
    seen = points @ axes.T
    centre, extent = (seen.min(axis=0) + seen.max(axis=0)) / 2 @ axes, np.ptp(seen, axis=0)

    size, em = panel_size(plotter), font_size(plotter)
    ticks, numbers = _ticks(*actor.mapper.scalar_range)
    widest = max(len(numbers % tick) for tick in ticks)
    beside = em * (2.5 + 0.64 * max(widest, len(label) - 2))
    # The margins at the left, bottom, right and top, with the bar beside and below.
    margins = np.array([[em, em, beside + em, 2.5 * em], [em, 5.5 * em, em, 2.5 * em]])
    rooms = np.maximum(size - margins[:, :2] - margins[:, 2:], em)
    pixel_sizes = (extent[:2] / rooms).max(axis=1)
    below = int(pixel_sizes[1] < 0.9 * pixel_sizes[0])

    camera = plotter.camera
    camera.enable_parallel_projection()
    distance = 3 * np.linalg.norm(extent)
    plotter.camera_position = [centre + distance * direction, centre, axes[1]]
    camera.parallel_scale = pixel_sizes[below] * size[1] / 2
    camera.SetWindowCenter(*((margins[below, 2:] - margins[below, :2]) / size))
    plotter.renderer.reset_camera_clipping_range()

    middle = margins[below, :2] + rooms[below] / 2
    half = extent[:2] / pixel_sizes[below] / 2
    if below:
        box = (0.15 * size[0], middle[1] - half[1] - 4.8 * em, 0.7 * size[0], 2.4 * em)
        anchor = (size[0] / 2, box[1] + box[3] + 0.2 * em)
        if box[2] < 0.8 * em * widest * (len(ticks) + 1):
            ticks = ticks[::2]
    else:
        height = 0.8 * rooms[0, 1]
        box = (middle[0] + half[0] + em, middle[1] - height / 2 - em, beside - em, height)
        anchor = (box[0], box[1] + height + 0.9 * em)
    _add_colour_bar(plotter, actor, np.divide(box, np.tile(size, 2)), not below, ticks, numbers)
    _add_text(plotter, label, anchor / size, em, centred=bool(below))


def add_title(plotter: pyvista.Plotter, title: str) -> None:
    """Write the title at the top of the panel."""
    em = font_size(plotter)
    _add_text(plotter, title, (0.5, 1 - 1.9 * em / panel_size(plotter)[1]), 1.1 * em, centred=True)


def _add_colour_bar(
    plotter: pyvista.Plotter,
    actor: pyvista.Actor,
    box: np.ndarray,
    vertical: bool,
    ticks: np.ndarray,
    numbers: str,
) -> None:
    em = font_size(plotter)
    thickness = (box[2:] * panel_size(plotter))[0 if vertical else 1]
    # pyvista gives bars of one title one range, across subplots; so the title is only a key.
    bar = plotter.add_scalar_bar(
        uuid.uuid4().hex,
        mapper=actor.mapper,
        vertical=vertical,
        position_x=box[0],
        position_y=box[1],
        width=box[2],
        height=box[3],
        fmt=numbers,
        label_font_size=em,
        unconstrained_font_size=True,
        render=False,
    )
    bar.SetTitle("")
    bar.SetCustomLabels(pyvista.convert_array(ticks, deep=True))
    bar.UseCustomLabelsOn()
    bar.SetBarRatio(em / thickness)
    bar.SetTextPad(em // 4)
    use_font(bar.GetLabelTextProperty())


def _add_text(
    plotter: pyvista.Plotter, text: str, position: tuple, pixels: float, centred: bool
) -> None:
    actor = plotter.add_text(literal(text), position=tuple(position), viewport=True, render=False)
    actor.prop.font_size = round(pixels)
    actor.prop.justification_horizontal = "center" if centred else "left"
    use_font(actor.prop)


def literal(text: str) -> str:
    """The text with a look-alike for each "|", which VTK takes for the edge of a table's column."""
    return text if "$" in text else text.replace("|", "\N{DIVIDES}")


def use_font(text_property: pyvista.TextProperty) -> None:
    """Choose a font that has Greek letters, which VTK's own lack."""
    text_property.SetFontFamily(4)  # VTK_FONT_FILE
    text_property.SetFontFile(_FONT)


def _ticks(low: float, high: float) -> tuple[np.ndarray, str]:
    """Round values within the range, and the shortest format that tells them apart."""
    size = max(abs(low), abs(high))
    # Scaled to about one, as the locator takes a very small range for an empty one.
    unit = 10 ** np.floor(np.log10(size))
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(low / unit, high / unit)
    last_digit = int(np.floor(np.log10(unit * (ticks[1] - ticks[0])) + 0.01))
    ticks = unit * ticks
    slack = 1e-6 * (high - low)
    ticks = ticks[(low - slack <= ticks) & (ticks <= high + slack)].clip(low, high) + 0.0
    if 1e-2 <= size < 1e6:
        return ticks, f"%.{max(0, -last_digit)}f"
    first_digit = int(np.floor(np.log10(np.abs(ticks).max()) + 1e-9))
    return ticks, f"%.{first_digit - last_digit}e"
