"""Repeated, concurrent and nested solves."""

import gc
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bench import families
from sparsealm import Problem, solve

from .known import planted


@pytest.fixture(params=["auto", "qdldl", "pardiso"])
def linear_solver(request):
    if request.param == "pardiso":
        pytest.importorskip("pypardiso")
    return request.param


def test_same_input_gives_the_same_bits(linear_solver):
    problem = families.mesh(20_000).problem()
    first, *others = (solve(problem, linear_solver=linear_solver) for _ in range(3))
    for other in others:
        assert_array_equal(other.x, first.x)


def test_threads_do_not_disturb_each_other(linear_solver):
    problems = [planted(seed)[0] for seed in range(3)] * 3
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda problem: solve(problem, linear_solver=linear_solver), problems))
    for problem, result in zip(problems, together, strict=True):
        assert_array_equal(result.x, solve(problem, linear_solver=linear_solver).x)


def test_solve_nested_in_a_callback(linear_solver):
    problem, nested = planted(0)[0], []
    alone = solve(problem, linear_solver=linear_solver)
    outer = solve(
        problem,
        callback=lambda _: nested.append(solve(problem, linear_solver=linear_solver)),
        linear_solver=linear_solver,
    )
    for result in (outer, *nested):
        assert_array_equal(result.x, alone.x)


def test_a_thousand_solves_do_not_grow_memory():
    problem = Problem(
        lambda x: x @ x,
        np.ones(50),
        gradient=lambda x: 2 * x,
        constraints=np.sum,
        jacobian=np.ones((1, 50)),
        constraint_bounds=(1, 1),
        hessian=lambda x, y: 2 * np.eye(50),
    )
    solve(problem)
    tracemalloc.start()
    for _ in range(1000):
        solve(problem)
    gc.collect()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 1000 * problem.x0.nbytes / 2  # Less than half a vector a solve.


def test_result_survives_pickling():
    problem = planted(0)[0]
    stored = pickle.loads(pickle.dumps(solve(problem)))
    assert solve(problem, warm_start=stored).stats.iterations == 0
