"""Breakthrough curves as CSV files."""

import csv
import io
import os
from collections.abc import Mapping

from dolfinx_hdg._atomic import output_path, replace_files
from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg.postprocess.breakthrough import Breakthrough, comm_of, side_by_side

# A spreadsheet takes a cell that starts with one of these for a formula.
_OPERATORS = tuple("=+-−@")


def write_csv(
    path: str | os.PathLike[str], curves: Breakthrough | Mapping[str, Breakthrough]
) -> None:
    """Write curves as columns, under a row of their names, in UTF-8 and to full precision.

    A name that a spreadsheet would take for a formula gets an apostrophe in front.
    If writing fails, an earlier file of this name is left as it was. Collective.

    Args:
        path: A name that ends in `.csv`.
        curves: From `TransientProblem.breakthrough`, or from `ReactiveTransport.breakthrough`.
            Then each column is named after its species too, as `TCE well`.
    """
    if (
        isinstance(curves, dict)
        and curves
        and all(isinstance(c, Breakthrough) for c in curves.values())
    ):
        curves = side_by_side(curves)
    if not isinstance(curves, Breakthrough):
        raise TypeError(
            f"Expected the result of TransientProblem.breakthrough, not {type(curves).__name__}."
        )
    with shared_errors(comm_of(curves)):
        path = output_path(path, ".csv")
        if comm_of(curves).rank == 0:
            text = io.StringIO()
            rows = zip(*(column.tolist() for column in curves.values()), strict=True)
            csv.writer(text, lineterminator="\n").writerows(rows)
            replace_files({path: [_header(curves).encode(), text.getvalue().encode()]})


def _header(curves: Breakthrough) -> str:
    names = ("'" * name.lstrip().startswith(_OPERATORS) + name for name in map(str, curves))
    # Python quotes a name for the characters of its line ending, so this one has both.
    csv.writer(text := io.StringIO(), lineterminator="\r\n").writerow(names)
    return text.getvalue().removesuffix("\r\n") + "\n"
