"""Measures the figures of docs/performance.md. For other problems or options, see `python -m bench.run`."""

import argparse
import math
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from time import perf_counter

from . import report, solvers, studies
from .checkouts import ROOT
from .targets import collect

TIMED = (
    studies.compare,
    studies.operators,
    studies.repeated,
    studies.files,
    studies.growth,
    studies.overhead,
)
COUNTED = (studies.warm, studies.robustness, studies.published, studies.pglib)
PARTS = {part.__name__: part for part in (*TIMED, *COUNTED)}
CHOICES = {name: (part,) for name, part in PARTS.items()} | {"timed": TIMED, "counts": COUNTED}
PAGES = (ROOT / "docs" / "performance.md", ROOT / "README.md")


def main(arguments: list[str]) -> int:
    parser = _parser()
    given = parser.parse_args(arguments)
    if unknown := [name for name in given.parts if name not in CHOICES]:
        parser.error(f"unknown part {unknown[0]!r}; choose from {', '.join(CHOICES)}")
    if not all(
        0 < value < math.inf for value in (given.seconds, given.jobs, given.every) if value is not None
    ):
        parser.error("--seconds, --jobs and --every must be positive")
    if given.quick and given.update_docs:
        parser.error("--update-docs needs a full run; leave out --quick")
    try:
        collect(given.nl)
    except ValueError as error:
        parser.error(f"--nl: {error}")
    plan = studies.QUICK if given.quick else studies.Plan()
    plan = replace(plan, seconds=given.seconds or plan.seconds)
    given.out.mkdir(parents=True, exist_ok=True)
    bench = studies.Bench(plan, given.out, solvers.installed(given.peers), given.nl, given.every, given.jobs)

    machine = report.environment()
    sections = ["# Benchmarks", f"Command: `{' '.join([parser.prog, *arguments])}`", machine]
    for part in dict.fromkeys(part for name in given.parts or PARTS for part in CHOICES[name]):
        started = perf_counter()
        if not (blocks := part(bench)):
            continue
        sections.append(
            "\n\n".join([f"## {part.__name__}, in {perf_counter() - started:.0f} s", *blocks.values()])
        )
        print(sections[-1], end="\n\n", flush=True)
        # Written after each part, so that an interrupted run keeps what it has finished.
        (given.out / "report.md").write_text("\n\n".join(sections) + "\n", encoding="utf-8")
        report.write_runs(given.out / "runs.csv", bench.runs)
        for page in PAGES if given.update_docs else ():
            report.refill(page, blocks | ({"machine": machine} if part in TIMED else {}))
        if given.update_docs and part is studies.compare:
            shutil.copyfile(given.out / "speed.png", PAGES[0].parent / "figures" / "speed.png")
    print(f"Written to {given.out}")
    return int(
        any(run.status in ("crashed", "unreadable") for run in bench.runs if run.task.solver == "sparsealm")
    )


def _parser() -> argparse.ArgumentParser:
    def listing(title: str, parts: tuple) -> str:
        return "\n".join([title, *(f"  {part.__name__:<12}{part.__doc__}" for part in parts)])

    parser = argparse.ArgumentParser(
        "python -m bench",
        description=__doc__,
        epilog=listing("timed, for an idle machine:", TIMED)
        + listing("\n\ncounts, which may run under load:", COUNTED),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="part", help="those below, or `timed` or `counts`; default: all")
    add("--nl", nargs="+", type=Path, default=[], metavar="FOLDER", help="of .nl or .mat files")
    add("--every", type=int, default=1, metavar="K", help="take every K-th file of a folder")
    add("--peers", nargs="*", choices=list(solvers.SOLVERS)[1:], default=solvers.PEERS)
    add("--seconds", type=float, help="limit on a solve, in place of each part's own")
    add(
        "--jobs", type=int, default=min(os.cpu_count() or 1, 4), help="solves at a time, for counts and files"
    )
    add("--quick", action="store_true", help="a few tiny models, as a smoke test")
    add("--update-docs", action="store_true", help="put the figures into docs/performance.md and README.md")
    add("--out", type=Path, default=report.OUT, help="output folder")
    return parser


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
