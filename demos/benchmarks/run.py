"""Run the benchmark, and save its figures as JSON, as Markdown tables and as a plot."""

import argparse
import json
from pathlib import Path

from tqdm import tqdm

import peers
import report
import scaling

STUDIES = [
    peers.steady,
    peers.mixed,
    peers.stepping,
    peers.fractured,
    scaling.kernels,
    scaling.growth,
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
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        rows = list(tqdm(studies[name](), desc=name, unit="case", disable=None))
        (arguments.output / f"{name}.json").write_text(json.dumps(rows, indent=1))
        tables = getattr(report, name)(rows)
        (arguments.output / f"{name}.md").write_text(tables + "\n", encoding="utf-8")
        print(f"\n## {name}\n\n{tables}", flush=True)
        if name == "steady":
            report.draw(rows, arguments.output / "speed.png")


if __name__ == "__main__":
    main()
