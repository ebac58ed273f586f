"""What a solve costs when only the functions are given."""

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

from sparsealm import Problem, Solver, solve
from sparsealm.verdict import monitor


def oscillator(controls):
    position, speed, cost = 1.0, 0.0, 0.0
    for u in controls:
        position, speed = position + speed / 5, speed + ((1 - position**2) * speed - position + u) / 5
        cost += position**2 + speed**2 + u**2
    return cost


TARGET = np.arange(15) - 0.5
# Objective, start, bounds, and rows that must not be negative.
SMALL = {
    "rosenbrock in a ball": (rosen, np.zeros(12), (None, None), lambda x: [9 - x @ x]),
    "rosenbrock in a box": (rosen, np.full(10, 0.2), (-1, 0.8), None),
    "cantilever": (np.sum, np.full(5, 5.0), (1, 10), lambda x: [1 - x**-3 @ [61, 37, 19, 7, 1]]),
    "projection": (lambda x: np.sum((x - TARGET) ** 2), np.zeros(15), (0, 9), lambda x: [99 - x @ x]),
    "control": (oscillator, np.zeros(20), (-0.75, 1), None),
}


@pytest.mark.parametrize("name", SMALL)
def test_at_most_twice_the_calls_of_slsqp(name):
    objective, x0, bounds, rows = SMALL[name]
    peer = minimize(
        objective, x0, method="SLSQP", bounds=[bounds] * x0.size,
        constraints={"type": "ineq", "fun": rows} if rows else (), options={"ftol": 1e-12, "maxiter": 999},
    )  # fmt: skip
    given = {"constraints": rows, "constraint_bounds": (0, None)} if rows else {}
    result = solve(Problem(objective, x0, bounds=bounds, **given))
    assert result.success and result.fun == pytest.approx(peer.fun, rel=1e-6)
    assert result.stats.evaluations["objective"] <= 2 * peer.nfev


@pytest.mark.parametrize("n", [50, 500])
def test_max_time_holds_inside_a_sweep(n, monkeypatch):
    """By a clock on which each call takes a second."""
    calls = []
    monkeypatch.setattr(monitor, "perf_counter", lambda: len(calls))
    result = solve(Problem(lambda x: calls.append(1) or x @ x, np.ones(n)), max_time=20)
    assert result.status == "time_limit" and len(calls) == 20


def test_a_solver_forgets_the_noise_of_earlier_data():
    data = {"digits": 9, "target": 3.0}
    solver = Solver(Problem(lambda x: round(np.sum((x - data["target"]) ** 2), data["digits"]), [0, 0]))
    solver.solve()
    data.update(digits=300, target=-1.0)
    result = solver.solve()
    assert result.success and result.x == pytest.approx(-1, abs=1e-7)


def test_a_solver_finds_the_entries_that_new_data_bring():
    n, coupling = 150, np.zeros(1)

    def gradient(x):
        return x - 1 + coupling * (x - x[::-1] - np.linspace(-1, 1, n))

    def objective(x):
        return np.sum((x - 1) ** 2) / 2 + coupling[0] / 4 * np.sum((x - x[::-1] - np.linspace(-1, 1, n)) ** 2)

    solver = Solver(Problem(objective, np.zeros(n), gradient=gradient))
    for coupling[0] in (0, 0, 0, 100):
        result = solver.solve()
    assert result.success and result.stats.iterations <= 3
    assert result.x == pytest.approx(1 + 100 / 201 * np.linspace(-1, 1, n))


def test_a_linear_objective_takes_one_sweep():
    """Beyond that, a few calls at the start and the end, and one for each trial point."""
    n = 20
    ball = {"constraints": lambda x: [x @ x], "constraint_bounds": (None, n)}
    result = solve(Problem(np.sum, np.linspace(0, 1, n), **ball))
    assert result.success and result.x == pytest.approx(-1)
    assert result.stats.evaluations["objective"] <= 3 * n + 3 * result.stats.iterations


@pytest.mark.parametrize(
    ("objective", "x"),
    [
        (lambda x: -x.sum() + np.sum(np.maximum(x - 6, 0) ** 2), [6.5, 6.5]),
        (lambda x: np.sum((x - 9) ** 2 + np.maximum(x - 6, 0) ** 2), [7.5, 7.5]),
    ],
)
def test_a_function_that_only_begins_as_a_line_or_a_parabola(objective, x):
    result = solve(Problem(objective, [1, 2], bounds=(0, 10)))
    assert result.success and result.x == pytest.approx(x)


def test_rounding_in_the_last_steps_does_not_call_for_careful_differences():
    """The same problem, up to changes that redraw its rounding errors."""
    objective, x0, bounds, _ = SMALL["control"]
    peer = minimize(objective, x0, method="SLSQP", bounds=[bounds] * x0.size, options={"ftol": 1e-12})
    results = [
        solve(Problem(lambda x, k=k: objective(x * (1 + k * 1e-13)), x0, bounds=bounds)) for k in range(40)
    ]
    assert all(result.success for result in results)
    assert np.quantile([result.stats.evaluations["objective"] for result in results], 0.97) <= 2 * peer.nfev


def test_a_start_just_off_zero_costs_what_one_at_zero_does():
    """The nearest point of the simplex to (0.5, 0.4, -1, ...) shares the missing 0.1 between two entries."""
    wish = np.r_[0.5, 0.4, -np.ones(8)]
    on_zero, near_zero = (
        solve(
            Problem(
                lambda x: np.sum((x - wish) ** 2),
                np.full(10, start),
                bounds=(0, None),
                constraints=np.sum,
                constraint_bounds=(1, 1),
            )
        )
        for start in (0, 1e-8)
    )
    assert near_zero.success and near_zero.x[:2] == pytest.approx([0.55, 0.45], abs=1e-6)
    assert near_zero.stats.evaluations["objective"] <= 2 * on_zero.stats.evaluations["objective"]
