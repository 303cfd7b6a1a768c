"""The command line of the comparisons whose data cannot be shipped, and the reading of those."""

import argparse
import sys
from pathlib import Path

import numpy as np

SOURCE = """\
The data are not shipped, as no licence is stated for them. They are published in the folder data/
of the GitHub repository gridfunction/fracturedPorousMedia. Make these files from those in brackets.
Each has commas between its values, and a first line that names its columns:
"""


def read(path, columns):
    """A table by the names of its columns, or, if none are asked for, a list of its rows."""
    lines = [line for line in path.read_text("utf-8-sig").splitlines() if line.strip()]
    if len(lines) < 2:
        raise ValueError("it has no rows of data")
    if not columns:
        return [np.array(line.split(","), float) for line in lines[1:]]
    table = np.genfromtxt(lines, delimiter=",", names=True, ndmin=1)
    for name in columns.split():
        if name not in table.dtype.names:
            raise ValueError(f"its first line names no column {name}")
        if not np.isfinite(table[name]).all():
            raise ValueError(f"its column {name} does not hold a number in every row")
    return table


def run(description, cases):
    """Run the cases that the command line names.

    `cases` maps a name to a function and its files, as {name: (columns, content and origin)}.
    The function gets a table for each file.
    """
    listing = [
        f"{case}: {name}\n    {columns + ': ' if columns else ''}{origin}"
        for case, (_, files) in cases.items()
        for name, (columns, origin) in files.items()
    ]
    parser = argparse.ArgumentParser(
        description=description,
        epilog="\n".join([SOURCE, *listing]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("folder", type=Path, help="the folder with the files below")
    parser.add_argument("--only", nargs="+", choices=cases, default=cases, help="run these cases")
    if not sys.argv[1:]:
        sys.exit(parser.format_help())
    arguments, hint = parser.parse_args(), "--help lists the files, and where they are published."
    if not arguments.folder.is_dir():
        sys.exit(f"There is no folder {arguments.folder}. {hint}")

    # All is read first, so that a bad file does not end a long run.
    tables, faults = {case: [] for case in arguments.only}, []
    for case, found in tables.items():
        for name, (columns, _) in cases[case][1].items():
            try:
                found.append(read(arguments.folder / name, columns))
            except (OSError, ValueError) as error:
                reason = getattr(error, "strerror", error)
                faults.append(f"Cannot read {arguments.folder / name}: {reason}.")
    if faults:
        sys.exit("\n".join([*faults, hint]))
    for case, found in tables.items():
        cases[case][0](*found)
