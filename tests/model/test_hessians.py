"""Dense Hessians: their models, the choice among those, and what they cost."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import fft
from scipy.optimize import lsq_linear, minimize, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

from sparsealm import Problem, Solver, solve
from sparsealm.model.estimation.limited_memory import LimitedMemory

METHODS = {
    "defaults": {},
    "published": {"inner": "truncated-newton", "accelerator": "stabilized"},
    "matrix-free": {"linear_solver": "none"},
}


def calls(result):
    return sum(result.stats.evaluations.get(name, 0) for name in ("gradient", "hessp"))


def planted(n, products=True, spread=100, **more):
    """A convex QP that is diagonal in the cosine basis, with bounds and one row; and its solution."""
    random, eigenvalues = np.random.default_rng(0), np.geomspace(1, spread, n)

    def times(v):
        return fft.idct(eigenvalues * fft.dct(v, norm="ortho"), norm="ortho")

    x = np.maximum(random.normal(size=n), 0)
    linear = (x == 0) * random.uniform(0.5, 2, n) - times(x) - 3
    problem = Problem(
        lambda x: x @ (times(x) / 2 + linear), np.ones(n), gradient=lambda x: times(x) + linear,
        hessp=(lambda x, y, v: times(v)) if products else None, bounds=(0, None),
        constraints=lambda x: [x.sum()], jacobian=np.ones((1, n)), constraint_bounds=(None, x.sum()), **more,
    )  # fmt: skip
    return problem, x


def test_the_compact_form_is_the_bfgs_recursion():
    random = np.random.default_rng(0)
    root, memory = random.normal(size=(20, 20)), LimitedMemory(np.ones(20))
    pairs = [(s, root.T @ root @ s) for s in random.normal(size=(6, 20))]
    for pair in pairs:
        memory.learn(*pair, None)
    compact = memory.matrix(None)
    expected = np.diag(compact.sparse.diagonal)
    for s, v in pairs:
        expected += np.outer(v, v) / (s @ v) - np.outer(expected @ s, expected @ s) / (s @ expected @ s)
    assert_allclose([compact.dot(v) for v in np.eye(20)], expected, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("products", [True, False])
def test_a_dense_hessian_costs_fewer_calls_than_it_has_columns(method, products):
    problem, x = planted(1500, products)
    result = solve(problem, **METHODS[method])
    assert result.success and calls(result) < 750
    assert result.stats.hessian == ("products" if products or method != "defaults" else "limited-memory")
    assert_allclose(np.r_[result.x, result.y], np.r_[x, 3], atol=1e-4)


@pytest.mark.parametrize("choice", ["sparse", "products", "limited-memory"])
@pytest.mark.parametrize("products", [True, False])
def test_each_model_can_be_forced(choice, products):
    problem, x = planted(60, products)
    result = solve(problem, hessian_approximation=choice)
    assert result.success and result.stats.hessian == choice
    assert_allclose(result.x, x, atol=1e-5)


@pytest.mark.parametrize("choice", ["auto", "products", "limited-memory"])
def test_a_given_hessian_is_the_default_and_can_be_overruled(choice):
    problem = Problem(rosen, np.zeros(5), gradient=rosen_der, hessian=lambda x, y: rosen_hess(x))
    result = solve(problem, hessian_approximation=choice)
    assert result.success and result.stats.hessian == choice.replace("auto", "exact")
    assert ("hessian" in result.stats.evaluations) == (choice != "limited-memory")
    assert_allclose(result.x, 1, atol=1e-5)


def test_updates_take_about_one_gradient_and_one_jacobian_a_step():
    problem = Problem(
        rosen, np.zeros(40), gradient=rosen_der, constraints=lambda x: [x @ x], jacobian=lambda x: [2 * x],
        constraint_bounds=(None, 30),
    )  # fmt: skip
    result = solve(problem, hessian_approximation="limited-memory")
    counts, steps = result.stats.evaluations, result.stats.iterations
    assert result.success and max(counts["gradient"], counts["jacobian"]) <= 1.2 * steps


def test_a_narrow_hessian_is_still_estimated():
    assert solve(Problem(rosen, np.full(200, 0.9), gradient=rosen_der)).stats.hessian == "sparse"


def test_updates_give_way_once_they_have_cost_more():
    root = np.linalg.qr(np.random.default_rng(0).normal(size=(80, 80)))[0]
    matrix = root * np.geomspace(1e-3, 1e5, 80) @ root.T
    result = solve(Problem(lambda x: x @ matrix @ x / 2, np.ones(80), gradient=matrix.dot))
    assert result.success and result.stats.hessian != "limited-memory" and result.stats.iterations < 600
    assert_allclose(result.x, 0, atol=1e-4)


@pytest.mark.parametrize("n", [99, 101])
def test_without_derivatives_no_size_is_a_cliff(n):
    matrix = np.eye(n) + np.random.default_rng(0).normal(size=(n, n)) / (3 * n**0.5)
    result = solve(Problem(lambda x: np.cosh(matrix @ (x - 1)).sum(), np.zeros(n)))
    assert result.success and result.stats.evaluations["objective"] <= 60 * n
    assert_allclose(result.x, 1, atol=1e-5)


def test_many_kinks_end_near_the_minimum():
    """A fused lasso, whose dual is a least-squares problem over a box."""
    data = np.sin(np.arange(150) / 12).round() + 0.2 * np.random.default_rng(1).normal(size=150)
    jumps = np.diff(np.eye(150), axis=0)

    def cost(x):
        return np.sum((x - data) ** 2) / 2 + np.abs(jumps @ x).sum() / 2

    least = cost(data - jumps.T @ lsq_linear(jumps.T, data, (-0.5, 0.5), method="bvls").x)
    result = solve(Problem(cost, 0 * data, gradient=lambda x: x - data + jumps.T @ np.sign(jumps @ x) / 2))
    assert result.fun <= 1.02 * least and not result.success


def test_dear_gradients_cost_about_what_lbfgsb_takes():
    random = np.random.default_rng(3)
    data, counts = random.normal(size=(400, 70)) / 8, random.poisson(2, 400)
    objective, gradient = (
        lambda x: np.exp(data @ x).sum() - counts @ data @ x,
        lambda x: data.T @ (np.exp(data @ x) - counts),
    )
    peer = minimize(
        objective, np.zeros(70), jac=gradient, method="L-BFGS-B", options={"ftol": 0, "gtol": 1e-7}
    )
    result = solve(Problem(objective, np.zeros(70), gradient=gradient))
    assert result.success and calls(result) <= 3 * peer.njev
    assert_allclose(result.x, peer.x, atol=1e-5)


@pytest.mark.parametrize("products", [True, False])
def test_a_saddle_that_symmetry_hides_is_left(products):
    """The least Rayleigh quotient, from a start that has no share in its eigenvector."""
    n = 200
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    matrix = sp.block_diag([[[-1]], basis * np.linspace(1, 3, n) @ basis.T]).toarray()
    problem = Problem(
        lambda x: x @ matrix @ x, np.r_[0, np.full(n, n**-0.5)], gradient=lambda x: 2 * matrix @ x,
        hessp=(lambda x, y, v: 2 * (matrix @ v + y[0] * v)) if products else None,
        constraints=lambda x: [x @ x], jacobian=lambda x: [2 * x], constraint_bounds=(1, 1),
    )  # fmt: skip
    result = solve(problem)
    assert result.success and result.fun == pytest.approx(-1)


@pytest.mark.parametrize("form", ["matrix", "function"])
@pytest.mark.parametrize("products", [True, False])
def test_a_preconditioner_saves_calls(form, products):
    """A stiff smoothness penalty, which the user knows, beside a dense misfit."""
    n = 800
    penalty = 1e3 * sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    data = np.random.default_rng(0).normal(size=(n, n)) * 10 / n**0.5
    matrix = penalty + data.T @ data

    def solved(**given):
        hessp = (lambda x, y, v: matrix @ v) if products else None
        slope = {"gradient": lambda x: matrix @ (x - 1), "hessp": hessp}
        result = solve(Problem(lambda x: (x - 1) @ matrix @ (x - 1) / 2, np.zeros(n), **slope, **given))
        assert result.success and result.x == pytest.approx(1, abs=1e-5)
        return calls(result)

    assert (
        solved(hessian_preconditioner=penalty if form == "matrix" else lambda x, y: penalty) < 0.7 * solved()
    )


@pytest.mark.parametrize("wrong", [-sp.eye_array(300), 1e6 * sp.eye_array(300), sp.csr_array((300, 300))])
def test_a_wrong_preconditioner_does_not_change_the_answer(wrong):
    problem, x = planted(300, hessian_preconditioner=wrong)
    result = solve(problem)
    assert result.success and result.x == pytest.approx(x, abs=1e-5)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (sp.eye_array(7), ValueError, r"hessian_preconditioner has shape \(7, 7\), expected \(300, 300\)"),
        (lambda x, y: sp.eye_array(7), ValueError, r"hessian_preconditioner has shape \(7, 7\)"),
        (aslinearoperator(sp.eye_array(300)), TypeError, "must be a sparse matrix"),
        (lambda x, y: aslinearoperator(sp.eye_array(300)), TypeError, "must be a sparse matrix"),
    ],
)
def test_a_preconditioner_of_the_wrong_kind_is_named(given, error, message):
    with pytest.raises(error, match=message):
        solve(planted(300, hessian_preconditioner=given)[0])


def test_a_product_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"hessp\(x, y, v\) has 49 entries, expected 50"):
        solve(Problem(rosen, np.zeros(50), gradient=rosen_der, hessp=lambda x, y, v: v[1:]))


def test_the_log_names_the_hessian_and_a_limit_says_where_the_calls_went(capsys):
    result = solve(planted(700)[0], max_iter=5, verbose=True)
    assert "Hessian: products\n" in capsys.readouterr().out
    assert 0 < result.stats.cg_iterations < result.stats.evaluations["hessp"]
    assert f"{result.stats.evaluations['hessp']} of hessp" in result.message
    assert f"{result.stats.cg_iterations} CG iterations" in result.message


@pytest.mark.parametrize("products", [True, False])
def test_fixed_variables_and_repeated_solves(products):
    problem, x = planted(700, products)
    fixed = np.arange(700) % 7 == 0
    with Solver(problem) as solver:
        results = [solver.solve(bounds=(np.where(fixed, x, 0), np.where(fixed, x, 9))) for _ in range(2)]
    assert all(result.success and result.x == pytest.approx(x, abs=1e-5) for result in results)


@pytest.mark.parametrize("products", [True, False])
def test_memory_is_linear_in_the_size(products):
    n = 10_000
    problem, _ = planted(n, products, spread=3)
    tracemalloc.start()
    result = solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and peak < 500 * 8 * n
