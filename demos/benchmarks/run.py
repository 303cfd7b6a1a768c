"""Run the benchmark, and save its figures as JSON, as Markdown tables and as a plot."""

import argparse
import json
from pathlib import Path

from tqdm import tqdm

import peers
import report
import scaling
from hard_cases import SPE10_FILE

STUDIES = [
    peers.steady,
    peers.hard,
    peers.two_cores,
    peers.small,
    peers.mixed,
    peers.stepping,
    peers.fractured,
    scaling.kernels,
    scaling.growth,
    scaling.bandwidth,
    scaling.largest,
    scaling.ranks,
    scaling.long_run,
    scaling.bounded,
    scaling.chain,
]


def main():
    studies = {study.__name__: study for study in STUDIES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=studies, default=list(studies))
    parser.add_argument("--output", type=Path, default=Path("output/benchmark"))
    arguments = parser.parse_args()
    if "hard" in arguments.only and not SPE10_FILE:
        print("The SPE10 case is left out. To include it, name its file in $SPE10.")
    arguments.output.mkdir(parents=True, exist_ok=True)
    results = {}
    for name in arguments.only:
        rows = list(tqdm(studies[name](), desc=name, unit="case", disable=None))
        (arguments.output / f"{name}.json").write_text(json.dumps(rows, indent=1))
        tables = getattr(report, name)(rows)
        (arguments.output / f"{name}.md").write_text(tables + "\n", encoding="utf-8")
        print(f"\n## {name}\n\n{tables}", flush=True)
        results[name] = rows
    if {"steady", "hard"} <= results.keys():
        report.draw(results["steady"], results["hard"], arguments.output / "speed.png")


if __name__ == "__main__":
    main()
