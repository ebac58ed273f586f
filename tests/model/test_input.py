"""Bad input is named before any work; untidy input gives the clean result."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from sparsealm import Problem, solve

from ..known import HOCK_SCHITTKOWSKI, changed

HS71 = HOCK_SCHITTKOWSKI[71].problem


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"x0": [1, np.nan, 1, 1]}, r"x0\[1\]"),
        ({"x0": np.ones((2, 2))}, "x0"),
        ({"x0": []}, "x0"),
        ({"x0": "abcd"}, "x0"),
        ({"x0": np.ones(4) * 1j}, "x0"),
        ({"objective": 3}, "objective"),
        ({"gradient": np.ones(4)}, "gradient"),
        ({"bounds": (2, [3, 3, 1, 3])}, "bounds are crossed at index 2"),
        ({"bounds": (np.nan, 5)}, "lower side of bounds"),
        ({"bounds": (np.inf, None)}, "lower side of bounds"),
        ({"bounds": (None, -np.inf)}, "upper side of bounds"),
        ({"bounds": ([1, 1], 5)}, "bounds has 2 entries"),
        ({"bounds": [(1, 5)] * 4}, "bounds must be a pair"),
        ({"constraint_bounds": None}, "constraint_bounds"),
        ({"constraint_bounds": ([0, 1], [1, 0])}, "constraint_bounds are crossed"),
        ({"constraint_bounds": ([0] * 3, [1] * 3)}, r"constraints\(x\) has 2 entries"),
        ({"constraints": None}, "without constraints"),
        ({"jacobian": np.ones((4, 2))}, "jacobian has shape"),
        ({"jacobian": lambda x: sp.eye_array(4)}, r"jacobian\(x\) has shape"),
        ({"jacobian_sparsity": sp.eye_array(4)}, "jacobian_sparsity"),
        ({"objective": lambda x: x}, r"objective\(x\)"),
        ({"objective": lambda x: None}, r"objective\(x\)"),
        ({"gradient": lambda x: x[:3]}, r"gradient\(x\)"),
        ({"hessian": lambda x, y: np.eye(3)}, r"hessian\(x, y\) has shape"),
        ({"hessian": lambda x, y: np.arange(16).reshape(4, 4)}, "triangles that disagree"),
        ({"hessian": None, "hessp": lambda x, y, v: v[:2]}, "hessp"),
        ({"y0": [1]}, "y0"),
        ({"variable_names": 5}, "variable_names"),
    ],
)
def test_bad_problem(changes, named):
    steps = []
    with pytest.raises((ValueError, TypeError), match=named):
        solve(changed(HS71, **changes), callback=lambda iterate: steps.append(iterate.iteration))
    assert not any(steps)


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"maxiter": 5}, "did you mean 'max_iter'"),
        ({"accelerator": "newtn"}, "did you mean 'newton'"),
        ({"linear_solver": "ma57"}, "linear_solver"),
        ({"inner": np.ones(2)}, "inner"),
        ({"tol": 0}, "tol"),
        ({"tol": np.nan}, "tol"),
        ({"tol": "1e-6"}, "tol"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"max_time": -1}, "max_time"),
        ({"verbose": "yes"}, "verbose"),
        ({"accelerator": "newton", "linear_solver": "none"}, "needs factors"),
        ({"x0": [1, 2]}, "x0"),
        ({"warm_start": np.ones(4)}, "warm_start"),
        ({"warm_start": solve(HOCK_SCHITTKOWSKI[4].problem)}, "warm_start"),
        ({"callback": 1}, "callback"),
    ],
)
def test_bad_option(keywords, named):
    with pytest.raises((ValueError, TypeError), match=named):
        solve(changed(HS71, objective=lambda x: pytest.fail("work was done")), **keywords)


def test_missing_back_end_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse", None)
    monkeypatch.delitem(sys.modules, "sparsealm.linalg.backends.cholmod", raising=False)
    with pytest.raises(ImportError, match="pip install"):
        solve(HS71, linear_solver="cholmod")


def test_untidy_input_gives_the_clean_result_and_is_left_alone():
    x0, lb, cl = np.array([[1], [5], [5], [1]]), np.ones(4, np.float32), [25, 40]
    buffer = np.empty((4, 1))

    def gradient(x):
        buffer[:, 0] = np.ravel(HS71.gradient(x))
        x[:] = np.nan
        return buffer

    problem = Problem(
        lambda x: np.array([HS71.objective(x)]),
        x0,
        gradient=gradient,
        bounds=(lb, 5),
        constraints=lambda x: list(np.ravel(HS71.constraints(x))),
        jacobian=lambda x: HS71.jacobian(x).toarray().tolist(),
        constraint_bounds=(cl, [None, 40]),
        hessian=lambda x, y: HS71.hessian(x, y).T.todok(),
    )
    assert_allclose(solve(problem).x, solve(HS71).x, atol=1e-12)
    assert_array_equal(x0.ravel(), [1, 5, 5, 1])
    assert (lb == 1).all() and cl == [25, 40]


def test_result_shares_no_memory_with_the_problem():
    problem = changed(HS71)
    solve(problem, max_iter=0).x[:] = 0
    assert_array_equal(problem.x0, [1, 5, 5, 1])
