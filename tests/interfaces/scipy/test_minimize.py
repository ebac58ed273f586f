import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import BFGS, Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

import sparsealm

from ... import hs071 as hs


def through_scipy(*args, **keywords):
    return scipy.optimize.minimize(*args, method=sparsealm.minimize, **keywords)


@pytest.fixture(params=[sparsealm.minimize, through_scipy])
def minimize(request):
    return request.param


def exact_rows(form=np.asarray):
    return [
        NonlinearConstraint(
            hs.product, 25, np.inf, hs.product_gradient, lambda x, v: form(v[0] * hs.product_hessian(x))
        ),
        NonlinearConstraint(
            hs.squares, 40, 40, lambda x: form(2 * x[None]), lambda x, v: form(2 * v[0] * np.eye(4))
        ),
    ]


DICTIONARIES = [
    {"type": "ineq", "fun": lambda x, least: hs.product(x) - least, "args": (25,)},
    {"type": "EQ", "fun": lambda x: hs.squares(x) - 40, "jac": lambda x: 2 * x},
]
EXACT = {"jac": hs.gradient, "hess": hs.objective_hessian}


@pytest.mark.parametrize(
    ("keywords", "uses_hessian"),
    [
        (EXACT | {"constraints": exact_rows()}, True),
        (EXACT | {"constraints": exact_rows(sp.csr_array)}, True),
        (EXACT | {"constraints": exact_rows(aslinearoperator)}, True),
        (
            {
                "jac": hs.gradient,
                "hessp": lambda x, p: hs.objective_hessian(x) @ p,
                "constraints": exact_rows(),
            },
            True,
        ),
        ({"jac": "3-point", "hess": BFGS(), "constraints": exact_rows()}, False),
        (EXACT | {"constraints": [exact_rows()[0], DICTIONARIES[1]]}, False),
        ({"constraints": DICTIONARIES}, False),
    ],
    ids=["dense", "sparse", "operators", "hessp", "approximations", "mixed", "dictionaries"],
)
def test_hs071(minimize, keywords, uses_hessian):
    result = minimize(hs.objective, hs.START, bounds=[(1, 5)] * 4, **keywords)
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert result.success and result.status == 0 and result.maxcv < 1e-6
    hs.check(result.x, result.fun, np.concatenate(result.v[:2]), result.v[2])
    assert_allclose(result.jac, hs.gradient(hs.SOLUTION), atol=1e-4)
    assert (result.nhev > 0) == uses_hessian


def test_multipliers_have_the_signs_of_trust_constr():
    keywords = EXACT | {"bounds": Bounds(1, 5), "constraints": exact_rows()}
    theirs = scipy.optimize.minimize(hs.objective, hs.START, method="trust-constr", tol=1e-10, **keywords)
    ours = sparsealm.minimize(hs.objective, hs.START, method="trust-constr", **keywords)
    for mine, other in zip(ours.v, theirs.v, strict=True):
        assert_allclose(mine, other, atol=1e-3)


def test_multipliers_of_dictionaries_have_the_order_and_signs_of_slsqp():
    keywords = {"jac": hs.gradient, "bounds": Bounds(1, 5), "constraints": DICTIONARIES}
    theirs = scipy.optimize.minimize(hs.objective, hs.START, method="SLSQP", tol=1e-10, **keywords)
    if "multipliers" not in theirs:
        pytest.skip("this SciPy's SLSQP reports no multipliers")
    assert_allclose(
        sparsealm.minimize(hs.objective, hs.START, **keywords).multipliers, theirs.multipliers, atol=1e-4
    )


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
def test_multipliers_of_every_kind_of_constraint_are_laid_out_as_in_slsqp():
    mixed = LinearConstraint(np.eye(6)[:4], [-5, 1, 2, -np.inf], [-1, 1, 9, -3])
    rows = [mixed, NonlinearConstraint(lambda x: x[4], 4, 7), {"type": "eq", "fun": lambda x: x[5] + 5}]
    keywords = {"jac": lambda x: 2 * x, "constraints": rows}
    ours = sparsealm.minimize(lambda x: x @ x, np.zeros(6), **keywords).multipliers
    assert_allclose(ours, [2, -10, 8, 0, 0, 4, 2, 0, 6], atol=1e-6)
    theirs = scipy.optimize.minimize(lambda x: x @ x, np.zeros(6), method="SLSQP", **keywords)
    assert_allclose(ours, theirs.get("multipliers", ours), atol=1e-5)
    assert sparsealm.minimize(lambda x: x @ x, [1.0]).multipliers.shape == (0,)


def test_the_callback_gets_every_field_of_trust_constr():
    keywords = EXACT | {"bounds": Bounds(1, 5), "constraints": exact_rows(), "method": "trust-constr"}
    theirs, ours, calls = [], [], []

    def objective(x):
        calls.append(x)
        return hs.objective(x)

    scipy.optimize.minimize(
        hs.objective, hs.START, callback=lambda x, state: not theirs.append(state), **keywords
    )
    sparsealm.minimize(
        objective, hs.START, callback=lambda *pair: ours.append((pair[1], len(calls))), **keywords
    )
    assert set(theirs[0]) - {"success", "message"} == set(ours[0][0])
    for state, count in ours:
        slope = hs.gradient(state.x) + sum(jac.T @ v for jac, v in zip(state.jac, state.v, strict=True))
        assert_allclose(state.lagrangian_grad, slope, atol=1e-12)
        assert_allclose(np.concatenate(state.constr), [hs.product(state.x), hs.squares(state.x), *state.x])
        assert (state.nfev, state.optimality) == (count, pytest.approx(np.abs(slope).max(), abs=1e-12))
    hs.check(state.x, state.fun, np.concatenate(state.v[:2]), state.v[2])


def test_fields_of_a_state_that_cost_calls_wait_until_they_are_read():
    states = []
    alone = sparsealm.minimize(rosen, [-1.2, 1])
    watched = sparsealm.minimize(
        rosen, [-1.2, 1], callback=lambda intermediate_result: states.append(intermediate_result)
    )
    assert watched.nfev == alone.nfev
    assert_allclose(states[0].grad, rosen_der(states[0].x), rtol=1e-5)
    assert pickle.loads(pickle.dumps(states[-1])).optimality < 1e-5


def test_a_constraint_that_is_a_comparison_is_refused():
    with pytest.raises(TypeError, match=r"constraints\[0\].fun\(x\) is a truth value"):
        sparsealm.minimize(rosen, [0, 0], constraints={"type": "ineq", "fun": lambda x: x[0] >= 2})


def test_args_reach_every_function_and_the_pair_is_computed_once(minimize):
    points = []

    def both(x, centre):
        points.append(tuple(x))
        return np.sum(np.cosh(x - centre)), np.sinh(x - centre)

    result = minimize(both, [0, 0], args=3.0, jac=True, hess=lambda x, centre: np.diag(np.cosh(x - centre)))
    assert_allclose(result.x, 3, atol=1e-7)
    assert all(a != b for a, b in zip(points, points[1:], strict=False))


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ([(None, -1), (2, None)], [-1, 2]),
        (np.array([[1, 2], [3, 4]]), [1, 3]),
        ([(1, 2)], [1, 1]),
        (Bounds([-np.inf, 2], np.inf), [0, 2]),
        ([(1, 1), (None, None)], [1, 0]),
    ],
)
def test_bounds(minimize, bounds, expected):
    assert_allclose(
        minimize(lambda x: x @ x, [5, 5], jac=lambda x: 2 * x, bounds=bounds).x, expected, atol=1e-6
    )


def test_sparse_constraints_stay_sparse():
    n = 50_000  # A dense Jacobian would take 10 GB.
    pairs = sp.kron(sp.eye(n // 2), [[1, 1]], format="csr")
    ball = NonlinearConstraint(lambda x: x @ x, 0, 2 * n, lambda x: 2 * x, lambda x, v: 2 * v[0] * sp.eye(n))
    result = sparsealm.minimize(
        lambda x: x @ x, np.zeros(n), jac=lambda x: 2 * x, hess=lambda x: 2 * sp.eye(n),
        constraints=[LinearConstraint(pairs, 2, 2), ball],
    )  # fmt: skip
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)
    assert_allclose(result.v[0], -2, atol=1e-5)


def test_a_declared_pattern_saves_evaluations():
    n, calls = 400, []
    rows = NonlinearConstraint(lambda x: calls.append(1) or x**2, 4, 4, finite_diff_jac_sparsity=sp.eye(n))
    result = sparsealm.minimize(np.sum, np.ones(n), jac=np.ones_like, constraints=rows)
    assert_allclose(result.x, 2, atol=1e-6)
    assert len(calls) < n * result.nit / 4


def test_constraints_may_share_a_buffer():
    buffer = np.empty(2)

    def row(i):
        def jac(x):
            buffer[:] = np.eye(2)[i]
            return buffer

        return {"type": "eq", "fun": lambda x: x[i] - i - 1, "jac": jac}

    result = sparsealm.minimize(lambda x: x @ x, [0, 0], jac=lambda x: 2 * x, constraints=(row(0), row(1)))
    assert_allclose(result.multipliers, [2, 4], atol=1e-6)


def test_each_form_of_callback_sees_each_step(minimize):
    points, states, pairs = [], [], []
    for callback in (
        points.append,
        lambda intermediate_result: states.append(intermediate_result),
        lambda x, state: pairs.append(state.nit),
    ):
        result = minimize(rosen, [-1.2, 1], jac=rosen_der, hess=rosen_hess, callback=callback)
    assert pairs == list(range(1, result.nit + 1))
    assert_allclose(points, [state.x for state in states])
    assert_allclose([state.fun for state in states], [rosen(x) for x in points])


def test_a_callback_stops_as_in_scipy(minimize):
    def stop(x):
        raise StopIteration

    for callback in (stop, lambda x, state: True):
        result = minimize(rosen, [-1.2, 1], callback=callback)
        assert (result.status, result.success, result.nit) == (99, False, 1)
    assert minimize(rosen, [-1.2, 1], jac=rosen_der, callback=lambda x: True).success


def test_options(minimize, capsys):
    result = minimize(rosen, [-1.2, 1], jac=rosen_der, options={"maxiter": 3.0, "disp": True})
    assert (result.status, result.nit) == (1, 3)
    assert "iteration_limit" in capsys.readouterr().out
    rough, fine = (minimize(rosen, [-1.2, 1], jac=rosen_der, tol=tol) for tol in (1e-2, 1e-9))
    assert rough.nit < fine.nit and abs(fine.jac[0]) <= 1e-9
    assert not capsys.readouterr().out
    with pytest.warns(scipy.optimize.OptimizeWarning, match="'ftol'"):
        assert minimize(rosen, [-1.2, 1], jac=rosen_der, options={"ftol": 1e-9, "max_time": 60}).success


def test_failures_have_their_codes():
    assert sparsealm.minimize(lambda x: np.nan, [0.0]).status == 3
    assert sparsealm.minimize(lambda x: x[0], [0.0], jac=np.ones_like).status == 5
    apart = LinearConstraint([[1], [1]], [1, -np.inf], [np.inf, -1])
    assert sparsealm.minimize(lambda x: x @ x, [0.0], jac=lambda x: 2 * x, constraints=apart).status == 4


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": [(0, 1)] * 3}, "pair for each of the 2 variables"),
        ({"bounds": 3}, "bounds must be"),
        ({"constraints": {"type": "le", "fun": np.sum}}, r"constraints\[0\] must have the type"),
        ({"constraints": {"type": "eq"}}, "needs a function"),
        ({"constraints": [np.sum]}, r"constraints\[0\] must be a LinearConstraint"),
        ({"constraints": np.sum}, "constraints must be"),
        ({"constraints": LinearConstraint([[1, 2, 3]], 0, 0)}, "3 columns, expected 2"),
        ({"constraints": NonlinearConstraint(np.sum, [0, 0, 0], 1)}, r"lb has 3 entries, expected 1"),
        ({"constraints": NonlinearConstraint(np.sum, 0, 1, lambda x: np.eye(2))}, r"jac\(x\) has shape"),
        ({"jac": True}, "the value and the gradient"),
        ({"callback": 1}, "callback must be a function"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sparsealm.minimize(rosen, [0, 0], **keywords)
