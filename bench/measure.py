"""One task, in this process: builds the model, solves it, and checks the point."""

import math
import re
import signal
import statistics
import sys
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from . import check, families, files, solvers
from .model import Model
from .restate import restate
from .task import Run, Task

CHANGE = 0.01
REPEAT_SECONDS = 2  # A solve is repeated while all the repeats fit into this.
GRACE = 1  # Seconds beyond the limit in which a solver may still stop by itself.


class Meter:
    """A model whose callbacks are counted and timed."""

    def __init__(self, model: Model, now: Callable[[], float]) -> None:
        self.model, self.calls, self.seconds, self._now = copy(model), Counter[str](), 0.0, now
        for name in ("objective", "gradient", "constraints", "jacobian_blocks", "hessian_blocks", "hessp"):
            if function := getattr(model, name):
                setattr(self.model, name, self._metered(name, function))

    def _metered(self, name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            started = self._now()
            value = function(*arguments)
            self.calls[name] += 1
            self.seconds += self._now() - started
            return value

        return call


@np.errstate(all="ignore")
def measure(task: Task, disposable: bool = False) -> Run:
    """A `disposable` process is ended by a signal if the solver overruns its limit."""
    idle, solve, now = _megabytes("VmRSS"), solvers.SOLVERS[task.solver].solve, solvers.clock(task)
    try:
        model, shown, back = _stated(
            task, CHANGE if task.start in ("changed", "result", "multipliers") else 0
        )
    except (ValueError, OSError) as error:
        print(f"{task.name}: {error}", file=sys.stderr)
        return Run(task, "unreadable")
    if task.prepare:
        task.prepare()
    earlier = []
    if task.start not in ("cold", "changed"):
        before = _stated(task, 0)[1]
        with _alarm(task, disposable):
            earlier.append(solve(before, task).result)

    def once() -> tuple[solvers.Answer, Meter, tuple[float, float]]:
        meter = Meter(shown, now)
        with _alarm(task, disposable):
            started = now()
            return solve(meter.model, task, *earlier), meter, (now() - started, meter.seconds)

    _forget_peak()
    answer, meter, first = once()
    run = Run(task, answer.status, model.n, model.m, megabytes=_megabytes("VmHWM"), idle_megabytes=idle)
    timings, results = [first], [answer.result]
    while (
        task.timed and len(timings) < task.repeats and _worth_repeating([seconds for seconds, _ in timings])
    ):
        again, _, timing = once()
        timings.append(timing)
        results.append(again.result)
    middle = timings.index(statistics.median_low(timings))
    (run.seconds, run.function_seconds), run.repeats = timings[middle], len(timings)

    x, y = back(answer.x, answer.y)
    run.objective, (run.violation, run.error) = float(model.objective(x)), check.errors(model, x, y)
    run.steps, run.values = answer.steps, meter.calls["objective"]
    run.gradients, run.hessians = meter.calls["gradient"], meter.calls["hessian_blocks"]
    run.products = meter.calls["hessp"]
    if answer.result:
        run.factorizations, run.phases = answer.result.stats.factorizations, results[middle].stats.seconds
    return run


def _worth_repeating(seconds: list[float]) -> bool:
    """Two more at a time, so that the median is one of an odd number."""
    return len(seconds) % 2 == 0 or (len(seconds) + 2) * min(seconds) <= REPEAT_SECONDS


def _stated(task: Task, change: float) -> tuple[Model, Model, Callable[..., Any]]:
    """The model, what the solver is shown, and the map from the solver's x and y to the model's."""
    model = files.read(Path(task.problem)) if task.is_file else families.build(task.problem, change)
    if not (task.units or task.jitter):
        return model, model, lambda x, y: (x, y)
    rng = np.random.default_rng([task.seed, zlib.crc32(task.name.encode(errors="replace"))])
    return model, *restate(model, task.units, task.jitter, rng)


@contextmanager
def _alarm(task: Task, armed: bool) -> Iterator[None]:
    timer = signal.ITIMER_REAL if task.timed else signal.ITIMER_PROF
    if armed:
        signal.setitimer(timer, task.seconds + GRACE)
    yield
    if armed:
        signal.setitimer(timer, 0)


def _forget_peak() -> None:
    """So that building the model does not count. Only Linux can."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def _megabytes(entry: str) -> float:
    if sys.platform == "linux":
        return int(re.findall(rf"{entry}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6 if sys.platform == "darwin" else math.nan
