"""What users wrote or stored with a release still works."""

import pickle
from dataclasses import asdict, fields
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import sparsealm

STORED = Path(__file__).parent / "released"
NAMES = [
    *("Diagnosis", "MultistartResult", "Problem", "Result", "Status", "check_derivatives", "diagnose"),
    *("newton_lagrange", "linearly_constrained_lagrangian", "minimize", "multistart", "plot_history"),
    *("read_nl", "solve"),
]


def test_every_released_name_is_public():
    assert [name for name in NAMES if name not in sparsealm.__all__ or not hasattr(sparsealm, name)] == []


@pytest.mark.parametrize(
    "module, name", [("plot", "plot_history"), ("diagnosis", "diagnose"), ("multistart", "MultistartResult")]
)
def test_released_paths_lead_to_the_public_objects(module, name):
    assert getattr(import_module(f"sparsealm.{module}"), name) is getattr(sparsealm, name)


def test_a_result_pickled_in_version_1_opens_whole_and_warm_starts():
    """It holds the point of x + y <= 2, x <= 1/2 that is nearest to (2, 2), as d340ac3 pickled it."""
    result = pickle.loads((STORED / "result-1.pickle").read_bytes())
    assert result.success and result.status is sparsealm.Status.OPTIMAL and "optimal" in repr(result)
    assert np.r_[result.x, result.fun, result.y, result.z] == pytest.approx(
        [0.5, 1.5, 2.5, 1, 2, 0], abs=1e-7
    )
    for stored in (result, result.stats, *result.history):
        assert set(asdict(stored)) == {field.name for field in fields(stored)} >= set(vars(stored))
    assert len(result.history) == result.stats.iterations + 1
    problem = sparsealm.Problem(
        lambda x: np.sum((x - 2) ** 2), [0, 0], bounds=(None, [0.5, np.inf]),
        constraints=lambda x: [x.sum()], constraint_bounds=(None, 2),
    )  # fmt: skip
    assert sparsealm.solve(problem, warm_start=result).x == pytest.approx([0.5, 1.5], abs=1e-6)


def test_an_nlpsol_pickled_in_version_1_opens_and_solves():
    """It finds the point of a disc that is nearest to p, as cfaed1d pickled it with `error_on_fail`."""
    pytest.importorskip("casadi")
    solver = pickle.loads((STORED / "nlpsol-1.pickle").read_bytes())
    assert solver(p=[3, 4], ubg=1)["x"].full().ravel() == pytest.approx([0.6, 0.8], abs=1e-7)
    assert solver.name() == "nearest" and solver.stats()["success"]
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected"):
        solver(p=[3, 4], ubg=-1)


def test_cyipopt_and_its_modules_keep_their_paths():
    from sparsealm.cyipopt.classes import Problem
    from sparsealm.cyipopt.scipy_interface import minimize_ipopt

    import sparsealm.cyipopt as cyipopt

    assert (cyipopt.Problem, sparsealm.cyipopt.minimize_ipopt) == (Problem, minimize_ipopt)


def test_an_nl_problem_pickled_in_version_1_opens_and_solves():
    """It is (sum x - 18)^2 + |x|^2 in eight variables, as cfaed1d pickled it."""
    pytest.importorskip("casadi")
    problem = pickle.loads((STORED / "nl-1.pickle").read_bytes())
    assert sparsealm.solve(problem).x == pytest.approx(np.full(8, 2), abs=1e-7)


def test_a_jax_problem_pickled_in_version_1_opens_and_solves():
    """It is the least |x|^2 of four variables whose product is 16 or more, as cfaed1d pickled it."""
    pytest.importorskip("asdex")
    problem = pickle.loads((STORED / "jax-1.pickle").read_bytes())
    assert sparsealm.solve(problem).x == pytest.approx(np.full(4, 2), abs=1e-7)


def test_the_script_that_an_earlier_release_installed_still_starts(capsys):
    assert import_module("sparsealm.interfaces.cli").main(["-v"]) == 0
    assert sparsealm.__version__ in capsys.readouterr().out
    with pytest.raises(ModuleNotFoundError):
        import_module("sparsealm.interfaces.nl.nothing")
