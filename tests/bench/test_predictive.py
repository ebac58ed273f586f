"""The controllers are what they claim to be, and a wrong or late plan is a failure."""

import numpy as np
import pytest

pytest.importorskip("casadi")

import casadi as ca

from bench import predictive


def test_a_stage_integrates_its_plant():
    """Under a constant push of 1 the trolley moves by t^2 / 2."""
    crane = predictive.Controller(predictive.PLANTS["crane"], 2)
    assert crane.advance([0, 0, 5, 0, 0, 1, 0]).full().ravel()[:2] == pytest.approx([0.02, 0.2])


@pytest.mark.parametrize("name", predictive.PLANTS)
def test_every_solver_steers_every_plant(name):
    loops = predictive.race(predictive.PLANTS[name], horizon=4, steps=2, repeats=1, patience=np.inf)
    assert {"sparsealm", "IPOPT"} <= set(loops)
    assert [(loop.failures, loop.seconds.size) for loop in loops.values()] == [(0, 2)] * len(loops)


def test_a_wrong_plan_and_a_step_without_time_are_failures():
    tanks = predictive.Controller(predictive.PLANTS["tanks"], 4)

    def lazy(x0, **_):
        return {"x": x0, "lam_x": 0 * x0, "lam_g": ca.DM.zeros(20)}

    assert tanks.steer(lazy, 3, np.inf).failures == 3
    assert tanks.steer(tanks.solver("IPOPT"), 3, 1e-9).failures == 3


@pytest.mark.parametrize("kind", ["SX", "MX"])
def test_a_first_solution_counts_only_if_it_is_one(kind, monkeypatch):
    arguments = predictive.PLANTS["car"], 5, getattr(predictive.ca, kind), "sparsealm"
    assert np.isfinite(predictive.first_solution(*arguments))
    monkeypatch.setattr(predictive.Controller, "is_solution", lambda *_: False)
    assert np.isnan(predictive.first_solution(*arguments))
