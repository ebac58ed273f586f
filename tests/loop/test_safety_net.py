"""The loop reaches the solution although the stabilized step, which it would also use, is broken."""

import os
import subprocess
import sys
from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsealm import solve
from sparsealm.accelerator.fast_path import FastPath
from sparsealm.step.base import Step
from sparsealm.step.start import cold_start
from sparsealm.step.stepper import Stepper
from sparsealm.support import compiled
from sparsealm.verdict.assessment import Assessment

from ..known import HOCK_SCHITTKOWSKI, INF, model
from ..paper_problems import gonzaga, hidden_polytope
from ..step.test_own_sizes import curvature_limit

patches_the_core = pytest.mark.skipif(compiled.IN_USE, reason="run by test_with_the_core_interpreted")


@pytest.mark.skipif(not compiled.IN_USE, reason="it is interpreted already")
def test_with_the_core_interpreted():
    """Compiled methods cannot be replaced."""
    words = [sys.executable, "-m", "pytest", "--quiet", __file__]
    run = subprocess.run(
        words, env=os.environ | {"SPARSEALM_CORE": "interpreted"}, capture_output=True, text=True
    )
    assert run.returncode == 0 and "1 skipped" in run.stdout, run.stdout


def gives_up(stepper):
    return None


def stands_still(stepper):
    return Step(stepper.state, sigma=1e-6, mu=0.1, convex=False)


def wanders(stepper):
    box, point = stepper.state.box, stepper.state.point
    away = box.model.at(box.model.project(point.x + 0.3 * np.cos(7 * point.x + np.arange(point.x.size))))
    stepper.state = cold_start(box, away, stepper.state.y)
    return stands_still(stepper)


def sabotage(monkeypatch, fault, after):
    sound, calls = Stepper.step, count()
    monkeypatch.setattr(Stepper, "step", lambda self: sound(self) if next(calls) < after else fault(self))


HARD = {
    "hs71": (HOCK_SCHITTKOWSKI[71].problem, 17.0140173),
    "coincident rows": (gonzaga(100), 1e-3 * (1 / np.arange(1, 101)).sum()),
    "hidden polytope": (hidden_polytope(100, 10, (10, -10)), 50 * 139.5),
    "product": (
        model([1, 0.9], lambda a, b: (a - 1) ** 2 + (b - 1) ** 2, lambda a, b: [a * b], (-INF, 0), (0, INF)),
        1,
    ),
    # Every row is active at its minimum.
    "tiny rows": (curvature_limit(101), None),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("after", [0, 3])
@pytest.mark.parametrize("fault", [gives_up, stands_still, wanders])
@patches_the_core
def test_the_loop_does_not_rest_on_the_stabilized_step(monkeypatch, fault, after, name):
    problem, minimum = HARD[name]
    sabotage(monkeypatch, fault, after)
    result = solve(problem)
    assert result.success and result.stats.outer_iterations > 0
    if minimum is None:
        assert_allclose(problem.constraints(result.x), 0, atol=1e-8)
    else:
        assert result.fun == pytest.approx(minimum, rel=1e-5)


@patches_the_core
def test_standing_still_is_noticed_within_a_few_steps(monkeypatch):
    sabotage(monkeypatch, stands_still, after=2)
    history = solve(HOCK_SCHITTKOWSKI[71].problem).history
    first_descent = next(record for record in history if record.phase == "inner" and not record.barrier)
    assert first_descent.iteration <= 2 + 2 * 7


@patches_the_core
def test_the_loop_goes_on_from_the_best_point_and_not_from_the_last(monkeypatch):
    problem, _, x = HOCK_SCHITTKOWSKI[71]
    sabotage(monkeypatch, wanders, after=solve(problem).stats.iterations - 1)
    assessed = []
    result = solve(problem, callback=assessed.append)
    first_descent = next(step for step in assessed if step.phase == "inner" and not step.barrier)
    assert result.success
    assert_allclose(first_descent.x, x, atol=1e-3)


@patches_the_core
def test_infeasible_waits_for_the_users_start(monkeypatch):
    """The violation has a false minimum at 1, where the steps are sent. The start leads to the root."""

    def lands_in_the_trap(stepper):
        box = stepper.state.box
        stepper.state = cold_start(box, box.model.at(np.array([1.0, 0.0])), stepper.state.y)
        return stands_still(stepper)

    sabotage(monkeypatch, lands_in_the_trap, after=0)
    result = solve(model([-6, 0], lambda a, b: b**2, lambda a, b: [a**3 - 3 * a + 2.5]))
    assert result.success and result.x[0] == pytest.approx(-(2 ** (1 / 3)) - 2 ** (-1 / 3))


@patches_the_core
def test_inflated_multipliers_are_left_behind(monkeypatch):
    """The row stands twice, so y + (t, -t) does as well as y, but for its rounding."""

    def ends_inflated(path, start, warm):
        near = path.model.at(np.array([-1.001, -1.9995]))
        return Assessment(near, np.array([1e13, -1e13]), violation=1e-6, residual=1e-3, optimal=False)

    monkeypatch.setattr(FastPath, "open", ends_inflated)
    result = solve(model([-1, -0.5], lambda a, b: a + 2 * b, lambda a, b: [a**2 + b**2 - 5] * 2))
    assert result.success and np.abs(result.y).max() < 1
    assert_allclose(result.x, [-1, -2], atol=1e-6)
