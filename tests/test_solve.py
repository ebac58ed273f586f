"""Known answers, crossed with every back end, derivative mode and method."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

from sparsealm import Problem, solve

from .known import HOCK_SCHITTKOWSKI, INF, changed, in_mode, model, planted, rescaled

BACK_ENDS = {"qdldl": "qdldl", "pardiso": "pypardiso", "cholmod": "sksparse.cholmod"}
each_problem = pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)


def assert_solves(number, result):
    known = HOCK_SCHITTKOWSKI[number]
    assert result.status == "optimal", result.message
    assert result.fun == pytest.approx(known.minimum, rel=1e-6, abs=1e-7)
    assert_allclose(result.x, known.x, atol=1e-4)


@each_problem
@pytest.mark.parametrize("name", BACK_ENDS)
def test_back_ends(number, name):
    pytest.importorskip(BACK_ENDS[name])
    result = solve(HOCK_SCHITTKOWSKI[number].problem, linear_solver=name)
    assert_solves(number, result)
    # One for the first multipliers, before any Hessian is known, and one for all the steps.
    assert result.stats.linear_solver == name and 1 <= result.stats.analyses <= 1 + (result.y.size > 0)


@each_problem
@pytest.mark.parametrize("mode", ["products", "gradients", "values"])
def test_derivative_modes_stay_within_the_bounds(number, mode):
    problem = in_mode(HOCK_SCHITTKOWSKI[number].problem, mode)
    lb, ub = problem.bounds

    def guarded(function):
        def call(x, *rest):
            assert (lb <= x).all() and (x <= ub).all()
            return function(x, *rest)

        return function and call

    names = ["objective", "gradient", "hessp"] + ["constraints", "jacobian"] * (problem.m > 0)
    assert_solves(
        number, solve(changed(problem, **{name: guarded(getattr(problem, name)) for name in names}))
    )


@each_problem
@pytest.mark.parametrize(
    "options",
    [{"accelerator": name} for name in ("none", "newton", "stabilized")]
    + [{"inner": "trust-region", "accelerator": "none"}, {"penalty": "exponential", "accelerator": "none"}],
    ids=str,
)
def test_methods(number, options):
    assert_solves(number, solve(HOCK_SCHITTKOWSKI[number].problem, **options))


@each_problem
def test_nothing_is_factorized_when_asked(number):
    problem = in_mode(HOCK_SCHITTKOWSKI[number].problem, "gradients")
    result = solve(problem, inner="truncated-newton", accelerator="none", linear_solver="none")
    assert_solves(number, result)
    assert result.stats.factorizations == result.stats.analyses == 0


@pytest.mark.parametrize("linear_solver", ["auto", "none"])
def test_jacobian_as_an_operator(linear_solver):
    problem = HOCK_SCHITTKOWSKI[71].problem
    problem = changed(problem, jacobian=lambda x, given=problem.jacobian: aslinearoperator(given(x)))
    assert_solves(71, solve(problem, linear_solver=linear_solver))


def test_multiplier_signs():
    # The free minimum is (3, -3, 3, -3, 3); each variable is held at +-1 by a bound, a row or an equation.
    target = np.array([3, -3, 3, -3, 3])
    problem = Problem(
        lambda x: ((x - target) ** 2).sum() / 2,
        np.zeros(5),
        gradient=lambda x: x - target,
        bounds=([None, -1, None, None, 1], [1, None, None, None, 1]),
        constraints=lambda x: x[2:4],
        jacobian=sp.eye_array(2, 5, k=2),
        constraint_bounds=(-1, 1),
    )
    result = solve(problem)
    assert_allclose(result.x, [1, -1, 1, -1, 1], atol=1e-7)
    assert_allclose(result.y, [2, -2], atol=1e-6)
    assert_allclose(result.z, [2, -2, 0, 0, 2], atol=1e-6)


def test_residuals_are_in_the_users_units():
    problem = rescaled(HOCK_SCHITTKOWSKI[14].problem, objective=1e4, rows=1e5)
    result = solve(problem, max_iter=1)
    c, slope = (
        problem.constraints(result.x),
        problem.gradient(result.x) + problem.jacobian(result.x).T @ result.y,
    )
    assert result.fun == problem.objective(result.x)
    assert result.violation == pytest.approx(max(abs(c[0]), -c[1]))
    assert result.stationarity == pytest.approx(np.abs(slope + result.z).max())


def test_free_row_and_no_objective():
    result = solve(
        model([0, 0], lambda a, b: 0, lambda a, b: [a + b, a - b, a * b], ([2, 0, -INF], [2, 0, INF]))
    )
    assert result.success
    assert_allclose(result.x, [1, 1])


@pytest.mark.parametrize("seed", range(12))
def test_solution_survives_row_scaling_permutation_and_duplication(seed):
    problem, solution = planted(seed)
    random = np.random.default_rng(seed)
    order = random.permutation(np.r_[np.arange(problem.m), random.integers(problem.m, size=10)])
    for variant in (problem, rescaled(problem, rows=10 ** random.uniform(-6, 6, order.size), order=order)):
        result = solve(variant)
        assert result.success
        assert_allclose(result.x, solution, atol=1e-5)


def test_warm_start_takes_no_step_from_a_solution():
    problem, _ = planted(0)
    first = solve(problem)
    again = solve(problem, warm_start=first)
    assert again.success and again.stats.iterations == 0
    assert (again.x == first.x).all()


def test_warm_start_follows_a_small_change_in_fewer_factorizations():
    problem, _ = planted(1, n=300, m=150)
    moved = changed(problem, constraint_bounds=[side + 0.01 for side in problem.constraint_bounds])
    cold, warm = solve(moved), solve(moved, warm_start=solve(problem))
    assert warm.success and warm.stats.factorizations <= cold.stats.factorizations / 2
    assert_allclose(warm.x, cold.x, atol=1e-5)


def test_log_history_and_repr(capsys):
    result = solve(HOCK_SCHITTKOWSKI[71].problem, verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert [int(line.split()[0]) for line in lines if line[:5].strip().isdigit()] == [
        record.iteration for record in result.history
    ]
    assert result.history[-1].iteration == result.stats.iterations
    assert repr(result).startswith("Result(optimal, fun=17.0140") and len(repr(result)) < 140
    solve(HOCK_SCHITTKOWSKI[71].problem)
    assert capsys.readouterr() == ("", "")
