"""Runs libraries' own tests and examples with IPOPT, and again under `replace_ipopt`.

Install bench/libraries/requirements.txt first. Only a test that calls IPOPT and passes with it counts.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory
from textwrap import shorten

from .. import report
from ..checkouts import ROOT
from .suites import SUITES

PAGE = ROOT / "docs" / "ipopt.md"
LAST_DIGITS = 1e-6  # Objectives that agree to this share are the same.
TIMING = """\
`python -m bench.libraries --time SECONDS` times an even sample of those tests: the calls that build a
solver or solve, with the model's functions. Below 1, sparsealm is slower."""

Records = dict[str, dict]


def run(name: str, solver: str, only: list[str] | None, seconds: float, out: Path) -> Records:
    """In a scratch folder, since tests write files."""
    suite, switched = SUITES[name], solver == "sparsealm"
    files = [file for file in suite.files(out) if only is None or any(file.name in test for test in only)]
    with TemporaryDirectory() as folder, (out / f"{name}-{solver}.log").open("w") as output:
        records, names, settings = (Path(folder, name) for name in ("records", "only", "pytest.ini"))
        records.touch()
        settings.touch()
        command = [sys.executable, *("-m", "sparsealm.switch") * switched, "-m", "pytest", "-c", settings]
        command += ["-pbench.libraries.plugin", "-pno:cacheprovider", "--continue-on-collection-errors"]
        command += ["--tb=native", f"--timeout={seconds}", f"--records={records}", f"--host={suite.host}"]
        if only is not None:
            names.write_text("\n".join(only), "utf-8")
            command.append(f"--only={names}")
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        environment = os.environ | {"PYTHONPATH": path, "MPLBACKEND": "Agg", "OPENMDAO_REPORTS": "0"}
        done = subprocess.run([*command, *files], cwd=folder, env=environment, stdout=output, stderr=output)
        if done.returncode not in (0, 1):
            sys.exit(f"{name}: pytest broke off with {solver}; see {output.name}")
        return {record["name"]: record for record in map(json.loads, records.read_text("utf-8").splitlines())}


def counting(records: Records) -> Records:
    return {test: record for test, record in records.items() if record["passed"] and record["objectives"]}


def cause(theirs: dict, ours: dict | None) -> str:
    """Why a test fails under the switch, as far as the objectives of its solves tell."""
    if ours is None:
        return "The run ended before it"
    pairs = list(zip(theirs["objectives"], ours["objectives"], strict=False))
    if ours["fault"].lower().startswith("assert") and pairs and all(None not in pair for pair in pairs):
        gain = max(((a - b) / max(1, abs(a)) for a, b in pairs), key=abs)
        if abs(gain) <= LAST_DIGITS:
            return "The same minimum; the test asks for IPOPT's digits or counts"
        return f"A {'lower' if gain > 0 else 'higher'} minimum, by {abs(gain):.0e} of it"
    return f"`{shorten(ours['fault'], 88, placeholder=' ...')}`".replace("|", "/")


def blocks(results: dict[str, tuple[Records, Records]]) -> dict[str, str]:
    counts, failures, times, speedups = [], [], [], []
    for name, (theirs, ours) in results.items():
        suite, passed = SUITES[name], [test for test in theirs if ours.get(test, {}).get("passed")]
        counts.append((suite.label(), suite.host, len(theirs), len(passed)))
        failures += [
            (suite.title, f"`{test.split('/', 1)[1]}`", cause(theirs[test], ours.get(test)))
            for test in theirs
            if test not in passed
        ]
        if passed:
            speedups.append(
                geometric_mean(theirs[test]["seconds"] / ours[test]["seconds"] for test in passed)
            )
            totals = (f"{sum(side[test]['seconds'] for test in passed):.1f}" for side in (theirs, ours))
            times.append((suite.title, len(passed), *totals, f"{speedups[-1]:.2f}"))
    if speedups:
        times.append(("Geometric mean", "", "", "", f"{geometric_mean(speedups):.2f}"))
    table = report.table(("Library", "Host", "Pass with IPOPT", "Of those, pass here"), counts)
    if failures:
        table += "\n\n" + report.table(("Library", "Test that fails", "Cause"), failures)
    header = ("Library", "Tests", "IPOPT, s", "sparsealm, s", "Speed-up, geometric mean")
    timing = TIMING, report.table(header, times), report.environment()
    return {"libraries": table, "library-times": "\n\n".join(timing)}


def sample(theirs: Records, seconds: float) -> list[str]:
    """Evenly spaced tests, as many as took IPOPT about so long, their own work included."""
    names = [name for name, record in theirs.items() if record["total"] <= seconds]
    for every in range(1, len(names)):
        if sum(theirs[name]["total"] for name in names[::every]) <= seconds:
            return names[::every]
    return names[:1]


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("python -m bench.libraries", description=__doc__)
    add = parser.add_argument
    add("libraries", nargs="*", metavar="library", help=f"of {', '.join(SUITES)}; default: all")
    add("--seconds", type=float, default=120, help="limit on a test")
    add("--resume", action="store_true", help="take IPOPT's results from the last run")
    add("--time", type=float, metavar="SECONDS", help="time a sample of the last run's tests, of this length")
    add(
        "--update-docs", action="store_true", help="put the counts, or with --time the times, into the manual"
    )
    add("--out", type=Path, default=report.OUT / "libraries", help="output folder")
    given = parser.parse_args(arguments)
    if unknown := set(given.libraries) - set(SUITES):
        parser.error(f"unknown library {unknown.pop()!r}; choose from {', '.join(SUITES)}")
    out = given.out.resolve()
    out.mkdir(parents=True, exist_ok=True)

    results = {}
    for name in given.libraries or SUITES:
        suite, stored = SUITES[name], out / f"{name}-ipopt.json"
        if lacking := suite.lacks():
            print(f"{name}: left out, for want of {', '.join(lacking)}", file=sys.stderr)
            continue
        limits = given.seconds, out
        if not (stored.exists() and (given.resume or given.time)):
            stored.write_text(json.dumps(counting(run(name, "ipopt", None, *limits))), "utf-8")
        theirs = json.loads(stored.read_text("utf-8"))
        if given.time:
            theirs = counting(run(name, "ipopt", sample(theirs, given.time), *limits))
        results[name] = theirs, run(name, "sparsealm", list(theirs), *limits)
        if not given.time:
            (out / f"{name}-sparsealm.json").write_text(json.dumps(results[name][1]), "utf-8")
    tables = blocks(results)
    print(*tables.values(), sep="\n\n")
    if given.update_docs:
        block = "library-times" if given.time else "libraries"
        report.refill(PAGE, {block: tables[block]})
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
