import itertools
import json

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import aslinearoperator

from sparsealm import Problem, diagnose, solve
from sparsealm.complementarity.pairs import Pairs
from sparsealm.complementarity.stages import Stages, _BranchStage
from sparsealm.complementarity.stationarity import Multipliers
from sparsealm.interfaces.ampl.cli import main
from sparsealm.linalg.kkt import KKT
from sparsealm.options import Options, Tolerance
from sparsealm.result import Stats
from sparsealm.verdict.monitor import Monitor

INF = np.inf


def quadratic(hessian, /, slope, rows, pairs, bounds, offset=0, limits=(-INF, INF), x0=None, **changes):
    """x'Hx/2 + slope.x, with the rows A x + offset. Every function checks that x is within the bounds."""
    hessian, slope, rows = (np.array(a, float) for a in (hessian, slope, rows))

    def guarded(function):
        def call(x, *rest):
            assert (x >= bounds[0]).all() and (x <= bounds[1]).all()
            return function(x, *rest)

        return call

    arguments = {
        "gradient": guarded(lambda x: hessian @ x + slope),
        "constraints": guarded(lambda x: rows @ x + offset),
        "jacobian": guarded(lambda x: rows),
        "hessian": guarded(lambda x, y: hessian),
    }
    return Problem(
        guarded(lambda x: x @ hessian @ x / 2 + slope @ x),
        np.ones(slope.size) if x0 is None else x0,
        bounds=bounds,
        constraint_bounds=limits,
        complementarity=pairs,
        **arguments | changes,
    )


def corner(target, **changes):
    """The point nearest to `target` with 0 <= x0, 0 <= x1 and x0 x1 = 0."""
    return quadratic(np.eye(2), -np.array(target), [[0, 1]], [(0, 0)], ([0, -INF], INF), **changes)


BARD_ROWS = np.array([[-1.5, 2, 1, -0.5, 1], [3, -1, 0, 0, 0], [-1, 0.5, 0, 0, 0], [-1, -1, 0, 0, 0]])
BARD_HESSIAN = np.diag([2.0, 8, 0, 0, 0])


def bard(**changes):
    """Bard's bilevel example (1988), less its constant 26. The minimum is 17 at (1, 0)."""
    limits = ([0, -INF, -INF, -INF], [0, INF, INF, INF])
    pairs, offset = [(1, 2), (2, 3), (3, 4)], [-2, -3, 4, 7]
    return quadratic(
        BARD_HESSIAN, [-10, 4, 0, 0, 0], BARD_ROWS, pairs, (0, INF), offset, limits, np.zeros(5), **changes
    )


def violation(problem, x):
    (lb, ub), (rows, variables), c = problem.bounds, problem.complementarity.T, problem.constraints(x)
    errors = np.abs(c - np.clip(c, *problem.constraint_bounds))
    errors[rows] = np.abs(x[variables] - np.clip(x[variables] - c[rows], lb[variables], ub[variables]))
    return errors.max()


def assert_solved(problem, result, kind="strong"):
    assert (result.status, result.stationarity_kind) == ("optimal", kind)
    assert violation(problem, result.x) <= 1e-8
    assert max(result.violation, result.stationarity, result.complementarity) <= 1e-6
    assert result.fun == problem.objective(result.x) == result.history[-1].fun


def test_multipliers_are_those_of_the_users_problem():
    result = solve(problem := corner([2, 1]))
    assert_solved(problem, result)
    assert_allclose([*result.x, *result.y, *result.z], [2, 0, 1, 0, 0], atol=1e-7)
    result = solve(problem := corner([1, 2]))
    assert_solved(problem, result)
    assert_allclose([*result.x, *result.y, *result.z], [0, 2, 0, 1, 0], atol=1e-7)


@pytest.mark.parametrize("target", [[0, 0], [-1, -1], [-1, 0]])
def test_a_biactive_pair_holds_in_the_minimum_and_not_only_in_the_product(target):
    result = solve(problem := corner(target))
    assert_solved(problem, result)
    assert_allclose(result.x, 0, atol=1e-3)


@pytest.mark.parametrize("x0", [[0, 0], [1, 1]])
def test_symmetry_does_not_lead_to_the_c_stationary_origin(x0):
    result = solve(problem := corner([1, 1], x0=x0))
    assert_solved(problem, result)
    assert_allclose(sorted(result.x), [0, 1], atol=1e-7)


def test_a_warm_start_crosses_a_biactive_pair():
    result = solve(problem := corner([-1, 2]), warm_start=solve(corner([2, -1])))
    assert_solved(problem, result)
    assert_allclose(result.x, [0, 2], atol=1e-7)


def test_a_minimum_without_strong_multipliers_is_m_stationary():
    """Scheel and Scholtes: min x0 + x1 - x2 with x2 <= 4 x0, 4 x1. The pair's multipliers sum to -2."""
    rows, limits = [[0, 1, 0], [-4, 0, 1], [0, -4, 1]], (-INF, [INF, 0, 0])
    problem = quadratic(np.zeros((3, 3)), [1, 1, -1], rows, [(0, 0)], ([0, -INF, -INF], INF), 0, limits)
    result = solve(problem)
    assert_solved(problem, result, "M")
    assert_allclose(result.x, 0, atol=1e-7)
    assert_allclose(sorted([-result.z[0], -result.y[0]]), [-2, 0], atol=1e-6)
    assert "M-stationary" in result.message


@pytest.mark.parametrize(
    ("of_g", "of_h", "kind"),
    [
        ([1, 0], [2, 0], "strong"),
        ([1, -1], [2, 0], "M"),
        ([0, -1], [-1, -1], "C"),
        ([-1, 1], [-1, -1], "weak"),
    ],
)
def test_the_kinds_follow_their_definitions(of_g, of_h, kind):
    zeros, biactive = np.zeros(3), np.array([True, True, False])
    assert Multipliers(zeros, zeros, zeros, np.r_[of_g, -1], np.r_[of_h, 1], biactive).kind == kind


def test_a_problem_without_pairs_has_no_kind():
    assert solve(Problem(lambda x: x @ x, [1.0])).stationarity_kind is None


@pytest.mark.parametrize("seed", range(8))
def test_mixed_pairs_state_the_optimality_of_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(12, 8)), 4 * rng.normal(size=12)
    lb, ub = np.array([-1, 0, -INF, -INF, 0.5, -0.2, 0, -INF]), np.array([1, INF, 0, INF, 2, 0.1, 1, 1])
    problem = quadratic(np.zeros((8, 8)), np.zeros(8), a.T @ a, np.c_[:8, :8], (lb, ub), -a.T @ b)
    result = solve(problem)
    assert_solved(problem, result)
    assert_allclose(result.x, lsq_linear(a, b, (lb, ub), "bvls").x, atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_no_adjoining_branch_is_lower(seed):
    """With convex branches, a strongly stationary point is the minimum of each that it lies on."""
    rng = np.random.default_rng(seed)
    root, slope, rows = rng.normal(size=(6, 6)), rng.normal(size=6), np.c_[rng.normal(size=(3, 3)), np.eye(3)]
    lb, hessian = np.repeat([0, -INF], 3), root.T @ root + np.eye(6)
    result = solve(problem := quadratic(hessian, slope, rows, np.c_[:3, :3], (lb, INF)))
    assert_solved(problem, result)
    assert_allclose(hessian @ result.x + slope + rows.T @ result.y + result.z, 0, atol=1e-6)
    for held in map(np.array, itertools.product([False, True], repeat=3)):
        if np.abs(np.where(held, result.x[:3], rows @ result.x)).max() < 1e-6:
            bounds, limits = (lb, np.r_[np.where(held, 0, INF), [INF] * 3]), (0, np.where(held, INF, 0))
            assert result.fun <= solve(quadratic(hessian, slope, rows, None, bounds, 0, limits)).fun + 1e-6


def test_the_pair_of_a_fixed_variable_asks_nothing():
    problem = quadratic(np.eye(2), [0, 3], [[0, 1]], [(0, 0)], ([1, -INF], [1, INF]))
    assert_solved(problem, result := solve(problem))
    assert_allclose(result.x, [1, -3], atol=1e-7)


@pytest.mark.parametrize(("first", "x"), [(1, [0, 2, 2]), (5, [5, 0, 0])])
def test_a_variable_in_two_pairs(first, x):
    problem = quadratic(np.eye(3), [-first, -2, -2], np.eye(3)[1:], [(0, 0), (1, 0)], ([0, -INF, -INF], INF))
    assert_solved(problem, result := solve(problem))
    assert_allclose(result.x, x, atol=1e-7)


def test_an_infinite_slope_on_the_bound():
    problem = Problem(
        lambda x: np.sqrt(x[0]) + (x[1] - 2) ** 2, [1, 1], bounds=([0, -INF], INF),
        gradient=lambda x: [0.5 / np.sqrt(x[0]), 2 * x[1] - 4],
        constraints=lambda x: x[1:], constraint_bounds=(None, None), complementarity=[(0, 0)],
    )  # fmt: skip
    assert_solved(problem, result := solve(problem))
    assert_allclose(result.x, [0, 2], atol=1e-7)


@pytest.mark.parametrize("cost", [1e-9, 1, 1e9])
@pytest.mark.parametrize("row", [1e-6, 1, 1e6])
def test_units_do_not_matter(cost, row):
    problem = quadratic(cost * np.eye(2), [cost, -2 * cost], [[0, row]], [(0, 0)], ([0, -INF], INF))
    result = solve(problem)
    assert (result.status, result.stationarity_kind) == ("optimal", "strong")
    assert_allclose(result.x, [0, 2], atol=1e-6)


MODES = {
    "products": {"hessian": None, "hessp": lambda x, y, v: BARD_HESSIAN @ v},
    "gradients": {"hessian": None},
    "values": {"hessian": None, "gradient": None, "jacobian": None},
    "patterns": {
        "hessian": None,
        "jacobian": None,
        "jacobian_sparsity": BARD_ROWS,
        "hessian_sparsity": np.triu(np.ones((5, 5))),
    },
    "constant": {"jacobian": sp.csc_array(BARD_ROWS)},
    "operator": {"jacobian": aslinearoperator(BARD_ROWS), "hessian": None},
}
OPTIONS = [
    {"accelerator": "none"},
    {"accelerator": "newton"},
    {"accelerator": "stabilized"},
    {"accelerator": "none", "inner": "trust-region"},
    {"accelerator": "none", "penalty": "exponential"},
    {"linear_solver": "none"},
    {"tol": 1e-11},
]


@pytest.mark.parametrize("linear_solver", ["auto", "none"])
@pytest.mark.parametrize("mode", MODES)
def test_every_way_to_give_derivatives(mode, linear_solver):
    assert_solved(problem := bard(**MODES[mode]), result := solve(problem, linear_solver=linear_solver))
    assert_allclose(result.x[:2], [1, 0], atol=1e-6)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_every_method(options):
    assert_solved(problem := bard(), result := solve(problem, **options))
    assert_allclose(result.x[:2], [1, 0], atol=1e-6)


def test_history_callback_and_counts_speak_of_the_users_problem(capsys):
    calls, seen = [], []
    problem = bard(jacobian=lambda x: calls.append(x) or BARD_ROWS)
    result = solve(problem, callback=seen.append, verbose=True)
    assert result.stats.evaluations["jacobian"] == len(calls)
    assert [step.iteration for step in seen] == list(range(result.stats.iterations + 1))
    assert [step.phase == "start" for step in seen] == [True] + [False] * result.stats.iterations
    for step, record in zip(seen, result.history, strict=True):
        assert (step.x.size, step.y.size) == (5, 4)
        assert_allclose([step.fun, record.fun], problem.objective(step.x), atol=1e-10)
        assert_allclose([step.violation, record.violation], violation(problem, step.x), atol=1e-10)
    assert_array_equal(seen[-1].x, result.x)
    lines = capsys.readouterr().out.splitlines()
    assert [int(line[:5]) for line in lines if line[:5].strip().isdigit()] == list(range(len(seen)))


def test_a_warm_start_at_the_solution_takes_no_step():
    again = solve(problem := bard(), warm_start=solve(problem))
    assert_solved(problem, again)
    assert again.stats.iterations == 0


def test_the_stages_share_max_iter():
    problem = bard()
    for limit in range(0, solve(problem).stats.iterations + 1, 3):
        result = solve(problem, max_iter=limit)
        assert len(result.history) - 1 == result.stats.iterations <= limit
        assert_allclose(result.violation, violation(problem, result.x), atol=1e-12)
        if result.success:
            assert result.violation <= 1e-8
        else:
            assert (result.status, result.stationarity_kind) == ("iteration_limit", None)
            assert_solved(problem, solve(problem, warm_start=result))


def test_max_time():
    result = solve(bard(), max_time=0)
    assert (result.status, result.stats.iterations) == ("time_limit", 0)


def press_ctrl_c():
    raise KeyboardInterrupt


@pytest.mark.parametrize("stop", [lambda: True, press_ctrl_c])
def test_an_interruption_returns_the_best_point(stop):
    result = solve(problem := bard(), callback=lambda step: step.iteration == 12 and stop())
    assert (result.status, result.stats.iterations, result.stationarity_kind) == ("interrupted", 12, None)
    assert_allclose(violation(problem, result.x), min(step.violation for step in result.history))


def test_a_pair_that_cannot_hold_is_infeasible_and_named():
    problem = quadratic(np.eye(2), [0, 0], [[0, 1]], [(0, 0)], ([0, 2], INF), x0=[3, 3])
    assert solve(problem).success
    problem = quadratic(
        np.eye(2),
        [0, 0],
        [[0, 1], [1, 0]],
        [(0, 0)],
        ([0, 2], INF),
        0,
        ([-INF, 1], INF),
        constraint_names=["gap", "least"],
    )
    result = solve(problem)
    assert (result.status, result.stationarity_kind) == ("infeasible", None)
    assert result.violation >= 0.5  # x1 >= 2, so x0 must be near both 0 and 1.
    assert "least by" in result.message or "the pair of gap by" in result.message


def test_an_infeasible_branch_is_not_an_infeasible_problem():
    """x0 >= 1e-3 rules out the branch x0 = 0, which is the nearer and the lower one."""
    problem = quadratic(
        np.eye(2), [0, -3], [[0, 1], [1, 0]], [(0, 0)], ([0, -INF], INF), 0, ([-INF, 1e-3], INF), [0, 3]
    )
    assert_solved(problem, result := solve(problem))
    assert_allclose(result.x, [1e-3, 0], atol=1e-5)


def test_an_unbounded_branch_is_an_unbounded_problem():
    problem = quadratic(np.diag([0, 1]), [-1, 0], [[0, 1]], [(0, 0)], ([0, -INF], INF))
    result = solve(problem, max_iter=500)
    assert result.status == "unbounded" and result.fun < -1e6 and result.violation <= 1e-6


def test_a_ray_is_found_while_other_pairs_are_still_relaxed():
    rows = [[0, 1, 0, 0], [0, 0, 0, 1]]
    problem = quadratic(np.diag([0, 1, 1, 1]), [-1, 0, -3, -2], rows, [(0, 0), (1, 2)], ([0, -INF] * 2, INF))
    result = solve(problem, max_iter=500)
    assert result.status == "unbounded" and result.violation <= 1e-6


def test_an_unbounded_relaxation_is_not():
    """-x0^2 x1 is zero wherever the pair holds, and unbounded on every x0 x1 = t > 0."""
    problem = Problem(
        lambda x: -x[0] ** 2 * x[1], [1, 1], bounds=(0, INF),
        gradient=lambda x: [-2 * x[0] * x[1], -x[0] ** 2],
        constraints=lambda x: x[1:], constraint_bounds=(None, None), complementarity=[(0, 0)],
    )  # fmt: skip
    result = solve(problem, max_iter=1000)
    assert result.status != "unbounded"
    assert not result.success or abs(result.fun) <= 1e-6


def test_many_pairs_take_few_steps():
    k = 3000
    target = np.random.default_rng(0).permuted(np.tile([[3.0], [1.0]], k), axis=0).ravel()
    problem = Problem(
        lambda x: np.sum((x - target) ** 2) / 2, np.ones(2 * k), gradient=lambda x: x - target,
        hessian=lambda x, y: sp.eye_array(2 * k), bounds=(np.repeat([0, -INF], k), INF),
        constraints=lambda x: x[k:], jacobian=sp.eye_array(k, 2 * k, k=k), constraint_bounds=(None, None),
        complementarity=np.c_[:k, :k],
    )  # fmt: skip
    assert_solved(problem, result := solve(problem))
    assert_allclose(result.x, np.where(target == 3, 3, 0), atol=1e-6)
    assert result.stats.iterations < 150


def test_diagnose_sees_a_regular_solution():
    found = diagnose(problem := corner([2, 1]), solve(problem))
    assert found.stationary and found.independent and found.second_order == "holds"


def test_the_command_reports_the_kind(tmp_path, capsys):
    pytest.importorskip("casadi")
    pyo, mpec = pytest.importorskip("pyomo.environ"), pytest.importorskip("pyomo.mpec")
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.cost = pyo.Objective(expr=(model.x - 4) ** 2 + (model.y - 1) ** 2)
    model.pair = mpec.Complementarity(expr=mpec.complements(model.y >= 0, model.x >= 0))
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    model.write(str(tmp_path / "model.nl"))
    capsys.readouterr()
    assert main([str(tmp_path / "model.nl"), "--json", "-"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["stationarity_kind"] == "strong" and report["objective"] == pytest.approx(1)


def test_a_branch_keeps_a_hosts_absolute_limits():
    problem = Problem(
        np.sum,
        [1.0],
        bounds=(0, None),
        constraints=np.exp,
        constraint_bounds=(None, None),
        complementarity=[(0, 0)],
    )
    monitor = Monitor(Options(tol=Tolerance.of(1e-8, violation=1e-9)), Stats(), None)
    stages = Stages(Pairs(problem), KKT("auto", monitor.stats), monitor)
    assert _BranchStage(stages, stages.tol, 10, 0).options.limits.violation == 1e-9
