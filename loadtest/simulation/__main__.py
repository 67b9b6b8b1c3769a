"""python -m loadtest.simulation"""

import argparse
import json
from pathlib import Path

from loadtest.simulation.plot import draw
from loadtest.simulation.scenario import Scenario
from loadtest.simulation.study import FLEETS, SEEDS, Result, study
from loadtest.simulation.table import markdown


def write(results: Result, folder: Path) -> None:
    (folder / "simulation.json").write_text(json.dumps(results) + "\n")
    (folder / "simulation.md").write_text(markdown(results))
    draw(results, folder / "simulation.png")


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m loadtest.simulation",
        description="Simulate our autoscaling against a reactive latency autoscaler.",
    )
    parser.add_argument(
        "--out", type=Path, default=Path(".run/bench"), metavar="DIR", help="By default %(default)s."
    )
    folder = parser.parse_args().out
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot use {folder} as a folder: {error.strerror}")
    results = study([Scenario(size) for size in FLEETS], SEEDS)
    write(results, folder)
    print(markdown(results), f"Wrote simulation.json, .md and .png to {folder}", sep="\n")


if __name__ == "__main__":
    main()
