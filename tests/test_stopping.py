"""However a solve is cut short, it loses nothing and spoils nothing."""

import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sparsealm
from sparsealm import Problem, Solver, solve
from sparsealm.options import Options
from sparsealm.result import Stats
from sparsealm.support import compiled
from sparsealm.verdict import monitor

from .known import unscaled_point

PACKAGE = os.path.dirname(sparsealm.__file__)


def nearest_on_a_plane():
    """To (3, 0, 0), with x + 2y + 2z = 12: one step along the normal (1, 2, 2)."""
    target, normal = np.array([3.0, 0, 0]), sp.csc_array([[1.0, 2, 2]])
    return Problem(
        lambda x: (x - target) @ (x - target),
        np.zeros(3),
        gradient=lambda x: 2 * (x - target),
        hessian=lambda x, y: 2 * sp.eye_array(3, format="coo"),
        constraints=lambda x: normal @ x,
        jacobian=lambda x: normal,
        constraint_bounds=([12], [12]),
    )


def interrupt_at(line, work):
    """Returns whether the work came to that line of the package."""
    lines, earlier = itertools.count(1), sys.gettrace()

    def trace(frame, event, _):
        if event == "line" and next(lines) == line:
            raise KeyboardInterrupt
        return trace if frame.f_code.co_filename.startswith(PACKAGE) else None

    with np.errstate():  # An interrupt may come just before the solver restores this.
        sys.settrace(trace)
        try:
            work()
        except KeyboardInterrupt:
            pass
        finally:
            sys.settrace(earlier)
    return next(lines) > line


@pytest.mark.parametrize("used_before", [False, True])
def test_an_interrupt_at_any_line_leaves_the_solver_sound(used_before):
    problem = nearest_on_a_plane()
    for line in itertools.count(1, 1 if compiled.IN_USE else 3):
        solver = Solver(problem)
        if used_before:
            solver.solve()
        if not interrupt_at(line, solver.solve):
            break
        result = solver.solve()
        assert result.success
        assert_allclose(result.x, [4, 2, 2], atol=1e-7)
    assert line > 100


def test_the_closing_probes_heed_the_time_limit(monkeypatch):
    """At a flat minimum they take dozens of values. Each value takes one tick here."""
    ticks = []
    monkeypatch.setattr(monitor, "perf_counter", lambda: len(ticks))
    problem = Problem(
        lambda x: ticks.append(1) or np.sum((x - 1) ** 4),
        np.zeros(30),
        gradient=lambda x: 4 * (x - 1) ** 3,
        hessian=lambda x, y: np.diag(12 * (x - 1) ** 2),
    )
    assert solve(problem).success
    for limit in range(2, len(ticks)):
        ticks.clear()
        assert solve(problem, max_time=limit).status == "time_limit"
        assert len(ticks) <= limit + 1


@pytest.mark.parametrize("pairs", [None, [(0, 0)]])
def test_an_error_for_lack_of_memory_carries_the_best_point(pairs):
    calls = itertools.count()

    def hessian(x, y):
        if next(calls) == 4:
            raise MemoryError("no room for the Hessian")
        return np.diag(np.exp(x))

    rows = {"constraints": lambda x: x[1:], "constraint_bounds": (None, None)} if pairs else {}
    problem = Problem(
        lambda x: np.sum(np.exp(x) - x),
        [8.0, 8.0],
        gradient=lambda x: np.exp(x) - 1,
        hessian=hessian,
        bounds=([0, -np.inf], None),
        complementarity=pairs,
        **rows,
    )
    solver = Solver(problem)
    with pytest.raises(MemoryError, match="no room for the Hessian.*linear_solver='none'") as caught:
        solver.solve()
    reached = caught.value.result
    assert not reached.success and reached.fun < problem.objective(problem.x0) / 2
    assert solver.solve(warm_start=reached).fun == pytest.approx(2, abs=1e-6)


def test_the_sources_serve_when_asked_for():
    program = "import sparsealm.step.stepper as s; print(s.__file__)"
    environment = os.environ | {"SPARSEALM_CORE": "interpreted"}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment, text=True).endswith(
        ".py\n"
    )


def test_a_limit_between_two_runs_keeps_the_best_point():
    watch = monitor.Monitor(Options(), Stats(), None)
    reached = watch.record(unscaled_point(nearest_on_a_plane()), np.zeros(1), "start")
    watch.change_units()
    assert watch.best is reached


@pytest.mark.parametrize(
    "option",
    [
        {"max_iter": np.int64(50)},
        {"max_time": np.float32(9)},
        {"tol": np.float32(1e-6)},
        {"verbose": np.False_},
        {"verbose": 0},
    ],
)
def test_limits_may_be_numpy_scalars(option):
    assert solve(nearest_on_a_plane(), **option).success
