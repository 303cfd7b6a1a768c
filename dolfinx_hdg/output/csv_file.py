"""Breakthrough curves as CSV files."""

import csv
import io
import os

from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg.output.atomic import output_path, replace_files
from dolfinx_hdg.postprocess.breakthrough import Breakthrough


def write_csv(path: str | os.PathLike[str], curves: Breakthrough) -> None:
    """Write curves as columns, under a row of their names, in UTF-8 and to full precision.

    If writing fails, an earlier file of this name is left as it was. Collective.

    Args:
        path: A name that ends in `.csv`.
        curves: From `TransientProblem.breakthrough`.
    """
    if not isinstance(curves, Breakthrough):
        raise TypeError(
            f"Expected the result of TransientProblem.breakthrough, not {type(curves).__name__}."
        )
    with shared_errors(curves._comm):
        path = output_path(path, ".csv")
        if curves._comm.rank == 0:
            text = io.StringIO()
            rows = zip(*(column.tolist() for column in curves.values()), strict=True)
            csv.writer(text, lineterminator="\n").writerows([list(curves), *rows])
            replace_files({path: [text.getvalue().encode()]})
