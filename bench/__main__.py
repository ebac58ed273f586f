"""Measures sparsealm, and writes report.md, runs.json and the plots."""

import argparse
import json
import sys
from dataclasses import asdict, replace
from pathlib import Path

from .report import environment
from .studies import FULL, QUICK, SOLVERS, STUDIES, Bench


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "python -m bench",
        description=__doc__,
        epilog="studies:\n" + "\n".join(f"  {name:<10}{study.__doc__}" for name, study in STUDIES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("studies", nargs="*", metavar="study", help="default: all of them")
    parser.add_argument("--quick", action="store_true", help="a few tiny models, as a smoke test")
    parser.add_argument("--seconds", type=float, help=f"limit on a solve (default: {FULL.seconds})")
    parser.add_argument("--peers", nargs="*", choices=SOLVERS[1:], default=SOLVERS[1:])
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("out"), help="output folder")
    given = parser.parse_args(arguments)
    if unknown := [name for name in given.studies if name not in STUDIES]:
        parser.error(f"unknown study {unknown[0]!r}; choose from {', '.join(STUDIES)}")
    plan = QUICK if given.quick else FULL
    if given.seconds is not None:
        if not 0 < given.seconds < 1e5:
            parser.error("--seconds must lie between 0 and 100000")
        plan = replace(plan, seconds=given.seconds)

    given.out.mkdir(parents=True, exist_ok=True)
    bench = Bench(plan, given.out, ("sparsealm", *dict.fromkeys(given.peers)))
    sections = ["# Benchmarks", f"Command: `{' '.join([parser.prog, *arguments])}`", environment()]
    for name in given.studies or STUDIES:
        sections.append(STUDIES[name](bench))
        # Written after each study, so that an interrupted run keeps what it has finished.
        (given.out / "report.md").write_text("\n\n".join(sections) + "\n", encoding="utf-8")
        (given.out / "runs.json").write_text(json.dumps(list(map(asdict, bench.runs.values())), indent=1))
    print("", *sections, f"Written to {given.out}", sep="\n\n")
    return int(any(run.status == "crashed" for run in bench.runs.values()))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
