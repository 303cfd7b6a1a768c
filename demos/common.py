"""What the demos share: their command line, and printing and drawing on one rank."""

import argparse
import sys
from pathlib import Path

from mpi4py import MPI

from tqdm import tqdm

FIRST_RANK = MPI.COMM_WORLD.rank == 0
IN_NOTEBOOK = "ipykernel" in sys.modules
DATA = Path(__file__).parent / "data"


def command_line(description, *, full=None):
    """The folder for figures as `.output`, and `.full` if the demo has a longer study."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for figures")
    if full:
        parser.add_argument("--full", action="store_true", help=full)
    # A notebook's kernel has arguments of its own.
    arguments = parser.parse_args([] if IN_NOTEBOOK else None)
    arguments.output.mkdir(parents=True, exist_ok=True)
    return arguments


def say(text=""):
    if FIRST_RANK:
        tqdm.write(text)


def saved(*paths):
    """Report new files, and show the pictures among them if this is a notebook."""
    for path in paths:
        say(f"Saved {path}")
        if IN_NOTEBOOK and path.suffix in (".png", ".gif"):
            from IPython.display import Image, display

            display(Image(path))


def progress(items):
    return tqdm(list(items), disable=None if FIRST_RANK else True, leave=False)


def panels(rows, columns, size=(440, 380)):
    """A plotter with a grid of panels, to hand to `hdg.plot`."""
    import pyvista

    window = (columns * size[0], rows * size[1])
    with pyvista.vtk_verbosity("error"):  # VTK warns of a missing display, though it needs none.
        return pyvista.Plotter(
            shape=(rows, columns), window_size=window, off_screen=True, border=False
        )


def chart(xlabel, ylabel):
    """Matplotlib axes that need no display."""
    from matplotlib.figure import Figure

    axes = Figure(figsize=(6.4, 4.4), layout="constrained").subplots()
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.grid(alpha=0.3)
    return axes


def save(axes, path):
    axes.legend()
    if FIRST_RANK:
        axes.figure.savefig(path, dpi=130)
    saved(path)
