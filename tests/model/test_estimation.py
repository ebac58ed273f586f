"""Derivatives from differences and products, against those worked out by hand."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

from sparsealm import Problem, solve
from sparsealm.linalg.sparse import Operator, Pattern, Sparse, Symmetric, SymmetricOperator
from sparsealm.model.derivatives import Derivatives
from sparsealm.model.estimation.colouring import colour_columns
from sparsealm.model.functions import Functions
from sparsealm.model.scaled import Evaluation
from sparsealm.result import Stats

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # `solve` silences NumPy likewise.


def derivatives(problem, wants_matrices=True, hessians="auto"):
    return Derivatives(Functions(problem, Stats()), wants_matrices, hessians)


def calls(source, name):
    return source.functions.stats.evaluations.get(name, 0)


def distance(matrix, expected):
    return abs(matrix.to_scipy() - expected).max()


def fenced(function, lb, ub):
    def guarded(x, *rest):
        assert (x >= lb).all() and (x <= ub).all(), "called outside the bounds"
        return function(x, *rest)

    return guarded


def graph(kind, n):
    """A symmetric matrix with entries of about one."""
    rng, index = np.random.default_rng(1), np.arange(n)
    side = int(n**0.5)
    rows, cols = {
        "diagonal": (index, index),
        "band": (np.r_[index[1:], index[3:]], np.r_[index[:-1], index[:-3]]),
        "mesh": (np.r_[index[1:], index[side:]], np.r_[index[:-1], index[:-side]]),
        "arrow": (np.r_[index, index, index[1:]], np.r_[0 * index + 5, 0 * index + n - 1, index[:-1]]),
        "random": tuple(rng.integers(n, size=(2, 2 * n))),
    }[kind]
    half = sp.csr_array((rng.uniform(0.5, 1, rows.size), (rows, cols)), (n, n))
    return half + half.T + sp.eye_array(n)


def quartic(matrix, products, **given):
    """f = s'As/2 with s = x^2, whose Hessian vanishes at x = 0."""

    def hessian(x):
        return sp.diags_array(2 * (matrix @ x**2)) + sp.diags_array(2 * x) @ matrix @ sp.diags_array(2 * x)

    def hessp(x, y, v):
        return 2 * (matrix @ x**2) * v + 4 * x * (matrix @ (x * v))

    problem = Problem(
        lambda x: x**2 @ (matrix @ x**2) / 2,
        np.zeros(matrix.shape[0]),
        gradient=lambda x: 2 * x * (matrix @ x**2),
        hessp=hessp if products else None,
        **given,
    )
    return problem, hessian


KINDS = ["diagonal", "band", "mesh", "arrow", "random"]


@pytest.mark.parametrize("kind", KINDS)
def test_columns_of_one_colour_share_no_row(kind):
    matrix = graph(kind, 900)
    pattern, _ = Pattern.covering(*matrix.nonzero(), matrix.shape)
    colours = colour_columns(pattern)
    assert len(set(zip(pattern.rows, colours[pattern.cols], strict=True))) == pattern.size
    assert colours.min() == 0 and colours.max() < 2 * np.diff(matrix.indptr).max()


# First derivatives by differences


def test_gradient_in_every_kind_of_box():
    #             free    on lb  on ub  narrow    fixed  near lb  one unit wide
    lb = np.array([-np.inf, 1, -np.inf, 1, 1, 1, 1])
    ub = np.array([np.inf, 2, 1, 1 + 1e-6, 1, 2, np.nextafter(1, 2)])
    x = np.array([1, 1, 1, 1, 1, 1 + 1e-9, 1])
    source = derivatives(Problem(fenced(lambda x: np.exp(x).sum(), lb, ub), x, bounds=(lb, ub)))
    gradient = Evaluation(source, x).gradient
    assert_allclose(gradient[[0, 1, 2, 5]], np.e, rtol=1e-8)
    assert_allclose(gradient[3], np.e, rtol=1e-7)
    assert gradient[4] == 0 and np.isfinite(gradient[6])


@pytest.mark.parametrize("side", [1, -1])
def test_a_probe_that_is_not_finite_is_flipped(side):
    problem = Problem(lambda x: np.exp(x[0]) if side * x[0] >= 0 else np.nan, [0])
    assert_allclose(Evaluation(derivatives(problem), np.zeros(1)).gradient, 1, rtol=1e-8)


def test_a_probe_that_is_not_finite_is_shortened():
    problem = Problem(lambda x: np.sin(x[0]) if abs(x[0]) < 1e-6 else np.inf, [0])
    assert_allclose(Evaluation(derivatives(problem), np.zeros(1)).gradient, 1, rtol=1e-8)


def test_a_large_third_derivative_does_not_move_the_minimum():
    problem = Problem(lambda x: x[0] ** 2 + 1e6 * x[0] ** 3, [0])
    assert abs(Evaluation(derivatives(problem), np.zeros(1)).gradient[0]) < 1e-15


def test_a_zero_slope_comes_out_as_zero():
    problem = Problem(lambda x: x[0] ** 2 * np.sin(x[0]), [0])
    assert Evaluation(derivatives(problem), np.zeros(1)).gradient[0] == 0


def test_a_logarithm_near_its_bound():
    x = np.array([1e-7])
    problem = Problem(lambda x: np.log(x[0]), x, bounds=(0, None))
    assert_allclose(Evaluation(derivatives(problem), x).gradient, 1e7, rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("boxed", [False, True])
def test_a_variable_in_tiny_units(unit, boxed):
    x = np.array([0.0 if boxed else unit])
    problem = Problem(lambda x: np.exp(x[0] / unit), x, bounds=(-unit, unit) if boxed else None)
    assert_allclose(Evaluation(derivatives(problem), x).gradient, np.exp(x / unit) / unit, rtol=1e-6)


def test_a_variable_that_is_tiny_by_chance():
    x = np.logspace(-3, -18, 60)
    problem = Problem(lambda x: ((1 + x) ** 2 - 1).sum(), x)
    assert_allclose(Evaluation(derivatives(problem), x).gradient, 2 + 2 * x, rtol=1e-8)


@pytest.mark.parametrize("offset", [0, 1e3, 1e6, 1e12])
def test_a_large_constant_does_not_hide_the_slope(offset):
    result = solve(Problem(lambda x: offset + (x[0] - 1) ** 2 + (x[1] + 2) ** 2, [3, 0]), max_iter=30)
    assert result.success or offset > 1e6
    assert_allclose(result.x, [1, -2], atol=1e-6 if offset <= 1e6 else 2e-2)


def test_noise_bounds_the_error_and_stays_small():
    x, y = np.linspace(1, 2, 6), np.array([3.0])
    problem = Problem(lambda x: 50 + x @ x, x, constraints=lambda x: x @ x, constraint_bounds=(0, 0))
    here = Evaluation(derivatives(problem), x)
    error = np.abs(here.gradient + here.jacobian.tdot(y) - 8 * x)
    noise = here.derivatives.noise(y)
    assert (error <= noise).all() and (noise < 1e-7).all()


def test_cancellation_inside_the_objective_is_noticed():
    """The terms are 1e4 at the minimum and their sum is zero."""
    centre = np.linspace(1, 2, 5)
    result = solve(
        Problem(lambda x: 1e3 * (x @ x - 2 * centre @ x + centre @ centre), 0 * centre), max_iter=20
    )
    assert result.success
    assert_allclose(result.x, centre, atol=1e-9)


def squares(matrix, **given):
    """c = A x^2, whose Jacobian vanishes at x = 0."""
    m, n = matrix.shape
    problem = Problem(
        np.sum, np.zeros(n), constraints=lambda x: matrix @ x**2, constraint_bounds=(np.zeros(m), 0), **given
    )
    return problem, lambda x: matrix @ sp.diags_array(2 * x)


@pytest.mark.parametrize("kind", ["band", "mesh", "random"])
@pytest.mark.parametrize("given", [False, True])
def test_jacobian_by_coloured_differences(kind, given):
    n = 2000
    matrix = graph(kind, n)[: n // 2]
    problem, exact = squares(matrix, jacobian_sparsity=matrix if given else None)
    source, x = derivatives(problem), np.linspace(1, 2, n)
    first = Evaluation(source, problem.x0).jacobian
    before = calls(source, "constraints")
    second = Evaluation(source, x).jacobian
    assert distance(second, exact(x)) < 1e-8
    assert second.pattern is first.pattern and first.pattern.size == matrix.nnz
    assert before < n / 4 and calls(source, "constraints") - before < 10 * np.diff(matrix.indptr).max()


@pytest.mark.parametrize("mode", ["differences", "wrong pattern", "operator"])
def test_a_jacobian_entry_that_appears_later_is_added(mode):
    n = 300

    def exact(x):
        return sp.eye_array(n) + sp.coo_array(([2 * max(x[200] - 1, 0)], ([7], [200])), (n, n))

    problem = Problem(
        np.sum,
        np.zeros(n),
        constraints=lambda x: x + (np.arange(n) == 7) * max(x[200] - 1, 0) ** 2,
        constraint_bounds=(0, 0),
        jacobian=(lambda x: aslinearoperator(exact(x))) if mode == "operator" else None,
        jacobian_sparsity=sp.eye_array(n) if mode == "wrong pattern" else None,
    )
    source = derivatives(problem)
    for x in (problem.x0, np.full(n, 3.0)):
        assert distance(Evaluation(source, x).jacobian, exact(x)) < 1e-8


# Operators


@pytest.mark.parametrize("kind", KINDS)
def test_an_operator_becomes_a_matrix(kind):
    n = 3000
    matrix = graph(kind, n)[1:]
    problem, exact = squares(matrix, jacobian=lambda x: aslinearoperator(exact(x)))
    source, x = derivatives(problem), np.linspace(1, 2, n)
    first = Evaluation(source, problem.x0).jacobian
    before = calls(source, "jacobian products")
    second = Evaluation(source, x).jacobian
    assert distance(second, exact(x)) < 1e-12 and second.pattern is first.pattern
    assert before < n / 4 and calls(source, "jacobian products") - before < 30


def test_a_constant_operator_is_read_once():
    matrix = graph("band", 500)
    source = derivatives(squares(matrix, jacobian=aslinearoperator(matrix))[0])
    first = Evaluation(source, np.zeros(500)).jacobian
    assert Evaluation(source, np.ones(500)).jacobian is first and distance(first, matrix) == 0


@pytest.mark.parametrize("wants_matrices", [True, False])
def test_a_dense_operator_stays_one(wants_matrices):
    n = 2000
    operator = aslinearoperator(np.ones((n, 1))) @ aslinearoperator(np.ones((1, n)))
    source = derivatives(squares(operator, jacobian=lambda x: operator)[0], wants_matrices)
    assert isinstance(Evaluation(source, np.zeros(n)).jacobian, Operator)
    before = calls(source, "jacobian products")
    assert isinstance(Evaluation(source, np.ones(n)).jacobian, Operator)
    assert calls(source, "jacobian products") == before <= (5 if wants_matrices else 0)


# Hessians


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [7, 40, 3000])
@pytest.mark.parametrize("products", [True, False])
def test_hessian_from_few_products(kind, n, products):
    matrix = graph(kind, n)
    problem, exact = quartic(matrix, products)
    source, x, name = derivatives(problem), np.linspace(1, 2, n), "hessp" if products else "gradient"
    first = Evaluation(source, problem.x0).hessian(np.empty(0))
    before = calls(source, name)
    second = Evaluation(source, x).hessian(np.empty(0))
    assert isinstance(second, Symmetric) and second.pattern is first.pattern
    assert distance(second, exact(x)) < (1e-13 if products else 1e-6) * exact(x).max()
    assert n < 10 or second.pattern.size <= 1.05 * sp.tril(matrix).nnz
    assert before < (600 if kind in ("arrow", "random") else 60) and calls(source, name) - before <= 17


@pytest.mark.parametrize("part", [sp.tril, sp.triu])
def test_a_given_hessian_pattern_saves_the_search(part):
    matrix, x = graph("random", 1000), np.linspace(1, 2, 1000)
    problem, exact = quartic(matrix, True, hessian_sparsity=part(matrix))
    source = derivatives(problem)
    assert distance(Evaluation(source, x).hessian(np.empty(0)), exact(x)) < 1e-11
    assert calls(source, "hessp") <= 17


def test_curvature_of_rows_is_not_lost_to_zero_multipliers():
    n = 400
    half, index = n // 2, np.arange(n)
    problem = Problem(
        np.sum,
        np.zeros(n),
        gradient=np.ones_like,
        constraints=lambda x: x[:half] * x[half:],
        jacobian=lambda x: sp.coo_array((np.roll(x, half), (index % half, index))),
        constraint_bounds=(0, 0),
    )
    source, y = derivatives(problem), np.arange(half, dtype=float)
    first = Evaluation(source, problem.x0).hessian(0 * y)
    second = Evaluation(source, np.ones(n)).hessian(y)
    assert second.pattern is first.pattern and calls(source, "jacobian") < 25
    assert distance(second, sp.diags_array([y, y], offsets=[half, -half])) < 1e-5


def test_a_hessian_entry_that_appears_later_is_added():
    n = 500
    a = np.zeros(n)
    a[[3, 400]] = 1
    problem = Problem(
        lambda x: x @ x / 2 + max(a @ x - 1, 0) ** 2 / 2, 0 * a, gradient=lambda x: x + max(a @ x - 1, 0) * a
    )
    source = derivatives(problem)
    assert distance(Evaluation(source, 0 * a).hessian(np.empty(0)), sp.eye_array(n)) < 1e-6
    assert distance(Evaluation(source, a).hessian(np.empty(0)), np.eye(n) + np.outer(a, a)) < 1e-6


def test_a_quadratic_is_differenced_with_long_steps():
    """Beside a gradient of 1e6, the usual step would leave two digits of the Hessian."""
    matrix = graph("mesh", 400)
    source = derivatives(Problem(np.sum, np.zeros(400), gradient=lambda x: matrix @ x + 1e6))
    assert distance(Evaluation(source, np.zeros(400)).hessian(np.empty(0)), matrix) < 1e-5


def test_a_constant_hessian_costs_one_product():
    matrix = graph("random", 500)
    source = derivatives(
        Problem(np.sum, np.zeros(500), gradient=matrix.dot, hessp=lambda x, y, v: matrix @ v)
    )
    Evaluation(source, np.zeros(500)).hessian(np.empty(0))
    before = calls(source, "hessp")
    assert distance(Evaluation(source, np.ones(500)).hessian(np.empty(0)), matrix) < 1e-12
    assert calls(source, "hessp") == before + 1


@pytest.mark.parametrize("products", [True, False])
def test_a_dense_hessian_gets_its_sparse_part_as_a_preconditioner(products):
    """A discrete Laplacian plus a large term of rank one; the minimum is at all ones."""
    n = 3000
    band = sp.diags_array([-1.0, 2.001, -1.0], offsets=[-1, 0, 1], shape=(n, n))

    def multiply(v):
        return band @ v + v.sum()

    problem = Problem(
        lambda x: (x - 1) @ multiply(x - 1) / 2,
        np.cos(np.arange(n)),
        gradient=lambda x: multiply(x - 1),
        hessp=(lambda x, y, v: multiply(v)) if products else None,
    )
    hessian = Evaluation(derivatives(problem), problem.x0).hessian(np.empty(0))
    assert isinstance(hessian, SymmetricOperator) and distance(hessian.sparse, band) < 0.5
    result = solve(problem)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-5)
    assert sum(result.stats.evaluations.get(name, 0) for name in ("gradient", "hessp")) <= 200


@pytest.mark.parametrize("model", ["sparse", "products"])
@pytest.mark.parametrize("n", [6, 120])
def test_hessian_differences_at_a_vertex(model, n):
    """Whichever way it is taken, the direction leaves the box."""
    matrix, x = graph("band", n), np.ones(n)
    lb, ub = np.resize([1, 0, 1, 1, -np.inf, 1], n), np.resize([2, 1, 1, 1.001, np.inf, 2], n)
    problem, exact = quartic(matrix, False, bounds=(lb, ub))
    problem.gradient = fenced(problem.gradient, lb, ub)
    hessian, v = Evaluation(derivatives(problem, True, model), x).hessian(np.empty(0)), 1.0 * (lb < ub)
    assert isinstance(hessian, Sparse) == (model == "sparse")
    assert_allclose(hessian.dot(v)[lb < ub], (exact(x) @ v)[lb < ub], rtol=1e-6)


@pytest.mark.parametrize("model", ["sparse", "products"])
def test_steps_follow_the_typical_size(model):
    sizes = np.array([1e-10, 1e10])
    problem = Problem(lambda x: np.exp(x / sizes).sum(), [0, 0], gradient=lambda x: np.exp(x / sizes) / sizes)
    source = derivatives(problem, True, model)
    source.typical_size = sizes
    assert_allclose(Evaluation(source, np.zeros(2)).hessian(np.empty(0)).dot(sizes), 1 / sizes, rtol=1e-6)


# Whole solves

MODES = {
    "hessian": ("gradient", "jacobian", "hessian"),
    "products": ("gradient", "jacobian", "hessp"),
    "gradients": ("gradient", "jacobian"),
    "operator": ("gradient", "operator"),
    "operator and products": ("gradient", "operator", "hessp"),
    "no jacobian": ("gradient",),
    "no gradient": ("jacobian",),
    "hessian alone": ("hessian",),
    "values": (),
}


def in_mode(mode, x0, bounds, constraint_bounds, **functions):
    jacobian, hessian = functions["jacobian"], functions["hessian"]
    functions["operator"] = lambda x: aslinearoperator(jacobian(x))
    functions["hessp"] = lambda x, y, v: hessian(x, y) @ v
    given = {
        name.replace("operator", "jacobian"): fenced(functions[name], *bounds)
        for name in ("objective", "constraints", *MODES[mode])
    }
    return Problem(x0=x0, bounds=bounds, constraint_bounds=constraint_bounds, **given)


@pytest.mark.parametrize("mode", MODES)
def test_hock_schittkowski_71(mode):
    def hessian(x, y):
        a, b, c, d = x
        objective = [[2 * d, d, d, 2 * a + b + c], [d, 0, 0, a], [d, 0, 0, a], [2 * a + b + c, a, a, 0]]
        return objective + y[0] * x.prod() / np.outer(x, x) * (1 - np.eye(4)) + 2 * y[1] * np.eye(4)

    problem = in_mode(
        mode,
        [1, 5, 5, 1],
        (1, 5),
        ([25, 40], [np.inf, 40]),
        objective=lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        gradient=lambda x: [x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()],
        constraints=lambda x: [x.prod(), x @ x],
        jacobian=lambda x: np.array([x.prod() / x, 2 * x]),
        hessian=hessian,
    )
    result = solve(problem)
    assert result.success
    assert_allclose(result.x, [1, 4.7429996, 3.8211500, 1.3794083], atol=1e-6)


@pytest.mark.parametrize("mode", MODES)
def test_nearest_points_on_circles(mode):
    """Each pair of variables goes to the point of the unit circle that is nearest its target."""
    n = 80
    target, index = np.linspace(1, 2, n), np.arange(n)
    problem = in_mode(
        mode,
        np.ones(n),
        (0, 1),
        (np.ones(n // 2), 1),
        objective=lambda x: ((x - target) ** 2).sum(),
        gradient=lambda x: 2 * (x - target),
        constraints=lambda x: x[::2] ** 2 + x[1::2] ** 2,
        jacobian=lambda x: sp.csr_array((2 * x, (index // 2, index))),
        hessian=lambda x, y: sp.diags_array(2 + 2 * np.repeat(y, 2)),
    )
    result, radii = solve(problem), np.hypot(target[::2], target[1::2])
    assert result.success
    assert_allclose(result.x, target / np.repeat(radii, 2), atol=1e-6)
    assert_allclose(result.y, radii - 1, atol=1e-6)


@pytest.mark.parametrize("start", [[-1.2, 1], [1, 1]])
def test_rosenbrock_from_values_alone(start):
    result = solve(Problem(lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, start), max_iter=100)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)
