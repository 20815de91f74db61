"""Measure speed and memory, and print Markdown tables. Run nothing else meanwhile."""

import argparse
import compileall
from pathlib import Path

import scalable_pansh

from .scenes import TILE
from .suites import ON_REQUEST, SUITES, Setup


def line(cells: tuple[object, ...]) -> str:
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    return f"| {' | '.join(texts)} |"


def main() -> None:
    known = SUITES | ON_REQUEST
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", help=f"of {', '.join(known)}; by default all but the last two"
    )
    parser.add_argument("--data", type=Path, default=Path("benchmarks/data"), help="needs 30 GB")
    parser.add_argument("--side", type=int, default=16384, help=f"a multiple of {TILE}")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    if set(given.suites) - set(known) or given.side % TILE or min(given.side, given.repeats) < 1:
        parser.error(f"choose suites of {', '.join(known)}, and a multiple of {TILE} as --side")
    given.data.mkdir(parents=True, exist_ok=True)
    compileall.compile_dir(Path(scalable_pansh.__file__).parent, quiet=2)  # as installing does
    setup = Setup(given.data.resolve(), given.side, given.repeats)
    for name in given.suites or SUITES:
        rows = known[name](setup)
        header = next(rows)
        print(f"\n## {known[name].__doc__}\n\n{line(header)}\n{'|---' * len(header)}|")
        for row in rows:
            print(line(row), flush=True)


main()
