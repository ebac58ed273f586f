"""The whole time of the command `sparsealm` beside that of `ipopt`, as Pyomo and AMPL run them."""

import argparse
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import pyomo.environ as pyo

from . import report
from .checkouts import ROOT

PAGE = ROOT / "docs" / "command-line.md"
LAUNCHER = "import sys; from _sparsealm_command import main; sys.exit(main())"  # What pip's script does.
STEP = 0.05
AGREEMENT = 1e-3  # Of the two solvers' points.


def smoothing(n: int) -> pyo.ConcreteModel:
    """A quadratic with one equation. It takes one step, so most of the time is starting and reading."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(n), initialize=0)
    fit = sum((x[k] - math.sin(k)) ** 2 for k in range(n))
    model.cost = pyo.Objective(expr=fit + sum((x[k + 1] - x[k]) ** 2 for k in range(n - 1)))
    model.ends = pyo.Constraint(expr=x[0] == x[n - 1])
    return model


def oscillator(n: int) -> pyo.ConcreteModel:
    """Steers Van der Pol's oscillator along a wave, by the trapezoidal rule and within limits."""
    model, nodes = pyo.ConcreteModel(), range(n // 3)
    model.s = s = pyo.Var(nodes, initialize=0)
    model.v = v = pyo.Var(nodes, initialize=0, bounds=(-0.8, 0.8))
    model.u = u = pyo.Var(nodes, initialize=0, bounds=(-0.75, 0.75))
    model.cost = pyo.Objective(
        expr=sum((s[k] - math.sin(0.7 * STEP * k)) ** 2 + u[k] ** 2 / 10 for k in nodes)
    )
    model.rows = pyo.ConstraintList()
    model.rows.add(s[0] == 0.1)
    model.rows.add(v[0] == 0.2)
    for k in nodes[1:]:
        model.rows.add(s[k] - s[k - 1] == STEP / 2 * (v[k] + v[k - 1]))
        model.rows.add(
            v[k] - v[k - 1] == STEP / 2 * sum((1 - s[i] ** 2) * v[i] - s[i] + u[i] for i in (k, k - 1))
        )
    return model


def rosenbrock(n: int) -> pyo.ConcreteModel:
    """Luksan and Vlcek's chained Rosenbrock function with trigonometric and exponential constraints."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(n), initialize=lambda _, k: 1.0 if k % 2 else -1.2)
    model.cost = pyo.Objective(
        expr=sum(100 * (x[k] ** 2 - x[k + 1]) ** 2 + (x[k] - 1) ** 2 for k in range(n - 1))
    )
    model.rows = pyo.ConstraintList()
    for a, b, c in ((x[k], x[k + 1], x[k + 2]) for k in range(n - 2)):
        model.rows.add(3 * b**3 + 2 * c + pyo.sin(b - c) * pyo.sin(b + c) + 4 * b - a * pyo.exp(a - b) == 8)
    return model


FAMILIES = smoothing, oscillator, rosenbrock


def run(command: list[str], path: Path) -> tuple[float, list[float]]:
    """The seconds from start to exit, and the point in the .sol file."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    path.with_suffix(".sol").unlink(missing_ok=True)
    start = perf_counter()
    subprocess.run([*command, str(path), "-AMPL"], check=True, capture_output=True, cwd=ROOT, env=environment)
    seconds, lines = perf_counter() - start, path.with_suffix(".sol").read_text().splitlines()
    if "objno 0 0" not in lines:
        raise RuntimeError(f"{command[0]} did not solve {path.name}: {lines[0]}")
    end, variables = lines.index("objno 0 0"), int(lines[lines.index("Options") + 8])
    return seconds, [float(line) for line in lines[end - variables : end]]


def compare(path: Path, ipopt: str | None, repeats: int) -> list[str]:
    """The least time of each, in alternating runs."""
    commands = [[sys.executable, "-c", LAUNCHER], *([[ipopt]] if ipopt else [])]
    rounds = [[run(command, path) for command in commands] for _ in range(repeats)]
    ours, theirs, *_ = [min(seconds for seconds, _ in runs) for runs in zip(*rounds, strict=True)] + [
        math.nan
    ]
    points = zip(rounds[0][0][1], rounds[0][-1][1], strict=True)
    same = "yes" if all(abs(a - b) <= AGREEMENT for a, b in points) else "no"
    return [f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.1f}", same if ipopt else "-"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.command", description=__doc__)
    parser.add_argument("--ipopt", default=shutil.which("ipopt"), help="its path; by default on the PATH")
    parser.add_argument("--sizes", type=int, nargs="+", default=[3000, 30000], help="numbers of variables")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--update-docs", action="store_true", help=f"write the table into {PAGE.name}")
    arguments, rows = parser.parse_args(), []
    with TemporaryDirectory() as folder:
        for family in FAMILIES:
            for n in arguments.sizes:
                family(n).write(str(path := Path(folder, f"{family.__name__}.nl")))
                rows.append([family.__name__, f"{n:,}", *compare(path, arguments.ipopt, arguments.repeats)])
    header = ["Model", "Variables", "`sparsealm`, s", "`ipopt`, s", "Ratio", "Same point"]
    print(text := f"{report.table(header, rows)}\n\n{report.environment()}")
    if arguments.update_docs:
        report.refill(PAGE, {"command": text})


if __name__ == "__main__":
    main()
