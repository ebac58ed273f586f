import numpy as np
import pytest
from numpy.testing import assert_allclose

import sparsealm

pytest.importorskip("asdex")
jax = pytest.importorskip("jax")
jnp, argmin = jax.numpy, sparsealm.jax.argmin


@pytest.fixture
def doubles():
    with jax.enable_x64(True):
        yield


def distance(x, p):
    return jnp.sum((x - p["target"]) ** 2) / 2


def disc_twice(x, p):
    return x @ x - p["radius"] ** 2, 3 * (x @ x - p["radius"] ** 2)


def project(p, **options):
    """radius * target / |target|, or a target that lies inside."""
    return argmin(distance, jnp.ones(2), p, disc_twice, constraint_bounds=(None, 0), **options)


OUTSIDE = {"target": np.array([3.0, 4.0]), "radius": 2.0}
BY_TARGET = 2 / 5 * (np.eye(2) - np.outer([0.6, 0.8], [0.6, 0.8]))


def test_jit_grad_jacrev_and_vmap_of_a_pytree(doubles):
    assert_allclose(project(OUTSIDE), [1.2, 1.6], atol=1e-7)
    gradient = jax.jit(jax.grad(lambda p: project(p)[0]))(OUTSIDE)
    assert_allclose(np.r_[gradient["target"], gradient["radius"]], [*BY_TARGET[0], 0.6], atol=1e-10)
    batch = {"target": np.array([[3.0, 4], [0.1, 0.2]]), "radius": np.array([2.0, 1])}
    jacobians = jax.vmap(jax.jacrev(project))(batch)
    assert_allclose(jacobians["target"], [BY_TARGET, np.eye(2)], atol=1e-10)
    assert_allclose(jacobians["radius"], [[0.6, 0.8], [0, 0]], atol=1e-10)


def test_it_compiles_once_and_keeps_entries_that_the_first_p_hid(doubles):
    traces, compiled = [], []

    def coupled(x, p):
        traces.append(1)
        return x @ x / 2 + p * x[0] * x[1] - x[0]

    slope = jax.grad(lambda p: argmin(coupled, jnp.zeros(2), p)[1])
    assert slope(0.0) == pytest.approx(-1)

    def estimate_noise(event, *_, **__):
        compiled.extend([event] * ("compile" in event))

    jax.monitoring.register_event_duration_secs_listener(estimate_noise)
    try:
        found = slope(0.5)
    finally:
        jax.monitoring.unregister_event_duration_listener(estimate_noise)
    assert (traces, compiled) == ([1], [])
    assert found == pytest.approx(-1.25 / 0.75**2, rel=1e-10)  # Of x1 = -p / (1 - p^2).


def test_single_precision_with_traced_bounds_closures_integers_and_a_matrix():
    def total(target, upper):
        def objective(x, p):
            return jnp.sum(p["weights"] * (x - p["sign"] * target) ** 2)

        p = {"weights": np.ones((2, 2), np.float32), "sign": np.array([1, -1])}
        return argmin(objective, jnp.zeros((2, 2)), p, bounds=([None, -9], upper)).sum()

    value, slopes = jax.value_and_grad(total, (0, 1))(jnp.array([[1.0, 2], [5, 3]]), 4.0)
    assert value.dtype == slopes[0].dtype == np.float32 and value == pytest.approx(0, abs=1e-6)
    assert_allclose(np.r_[slopes[0].ravel(), slopes[1]], [1, -1, 0, -1, 1], atol=1e-6)


def test_many_parameters_and_a_full_queue_of_work_that_waits_for_the_solve(doubles):
    """JAX runs ahead by 32 operations, which would leave no place for those of the solve."""
    n = 20_000

    def loss(target, total):
        x = argmin(distance, jnp.zeros(n), {"target": target}, lambda x, p: x.sum(), None, (total, total))
        for _ in range(40):
            x = jnp.flip(x)
        return x[0]

    by_target, by_total = jax.grad(loss, (0, 1))(jnp.sin(jnp.arange(n)), 1.0)
    assert_allclose(np.r_[by_target, by_total], np.r_[np.arange(n) == 0, 2 / n] - 1 / n, atol=1e-10)


def test_a_failed_solve_raises_also_when_compiled(doubles):
    with pytest.raises(Exception, match="argmin ended as iteration_limit"):
        jax.jit(lambda p: project(p, max_iter=1))(OUTSIDE).block_until_ready()


def test_a_second_derivative_is_refused_and_not_zero():
    with pytest.raises(TypeError, match="no second derivatives"):
        jax.grad(jax.grad(lambda p: argmin(lambda x, p: (x - p**2) ** 2, 0.0, p)))(3.0)


def test_bad_input_is_named_before_anything_runs():
    for error, words, arguments in [
        (TypeError, "unknown option 'toll'", {"toll": 1}),
        (ValueError, "go together", {"constraints": disc_twice}),
        (ValueError, r"bounds has shape \(3,\), expected \(2,\)", {"bounds": (np.zeros(3), None)}),
        (ValueError, "must be a pair", {"bounds": [(0, 1)] * 3}),
        (TypeError, "truth value", {"constraints": lambda x, p: x >= 0, "constraint_bounds": (0, 0)}),
    ]:
        with pytest.raises(error, match=words):
            argmin(distance, jnp.ones(2), OUTSIDE, **arguments)
