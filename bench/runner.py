"""One process a solve, so that each has its own peak memory and can be stopped."""

import json
import math
import re
import subprocess
import sys
from dataclasses import asdict, dataclass, field
from pathlib import Path
from time import perf_counter

from . import check, solvers
from .families import build

CHANGE = 0.01
GRACE = 10  # Seconds beyond the limit, for starting, building the model and finishing a step.


@dataclass
class Run:
    """One solve. `start` is "cold", or for sparsealm one of the following.

    "changed": cold, after a change of the data. "warm": the same, from the solution before the change.
    "solution": from the model's own solution.
    """

    model: str
    solver: str = "sparsealm"
    start: str = "cold"
    status: str = "skipped"
    variables: int = 0
    rows: int = 0
    seconds: float = math.nan  # Everything after the callbacks are built.
    megabytes: float = math.nan  # Peak resident memory of the process.
    idle_megabytes: float = math.nan  # The same before the model is built.
    objective: float = math.nan
    violation: float = math.nan
    error: float = math.nan
    iterations: int = 0
    factorizations: int = 0
    phases: dict[str, float] = field(default_factory=dict)

    @property
    def solved(self) -> bool:
        return self.violation <= check.TOLERANCE and self.error <= check.TOLERANCE and not self.timed_out

    @property
    def timed_out(self) -> bool:
        return self.status == "time_limit"

    @property
    def verdict(self) -> str:
        if self.solved:
            return "solved"
        return "failed the check" if self.status == "optimal" else self.status.replace("_", " ")


def run_apart(run: Run, seconds: float) -> Run:
    command = [sys.executable, "-m", "bench.runner", run.model, run.solver, run.start, str(seconds)]
    patience = GRACE + seconds * (2 if run.start in ("warm", "solution") else 1)
    try:
        done = subprocess.run(
            command, cwd=Path(__file__).parents[1], capture_output=True, text=True, timeout=patience
        )
    except subprocess.TimeoutExpired:
        return Run(run.model, run.solver, run.start, "time_limit", seconds=seconds)
    if done.returncode:
        print(done.stderr[-2000:], file=sys.stderr)
        return Run(run.model, run.solver, run.start, "crashed")
    return Run(**json.loads(done.stdout.splitlines()[-1]))


def run_here(run: Run, seconds: float) -> Run:
    solve = solvers.load(run.solver)
    run.idle_megabytes = _peak_megabytes()
    earlier = [solve(build(run.model), seconds).result] if run.start in ("warm", "solution") else []
    model = build(run.model, CHANGE if run.start in ("changed", "warm") else 0)
    started = perf_counter()
    answer = solve(model, seconds, *earlier)
    run.seconds, run.megabytes = perf_counter() - started, _peak_megabytes()
    run.variables, run.rows, run.status, run.iterations = model.n, model.m, answer.status, answer.iterations
    run.objective = float(model.objective(answer.x))
    run.violation, run.error = check.errors(model, answer.x, answer.y)
    if answer.result:
        run.factorizations, run.phases = answer.result.stats.factorizations, answer.result.stats.seconds
    return run


def _peak_megabytes() -> float:
    if sys.platform == "linux":  # There, getrusage would start from the parent's peak.
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return math.nan


if __name__ == "__main__":
    name, solver, start, limit = sys.argv[1:]
    print(json.dumps(asdict(run_here(Run(name, solver, start), float(limit)))))
