import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsealm import Problem, solve

from ... import hs071 as hs

pytest.importorskip("asdex")
jax = pytest.importorskip("jax")
jnp = jax.numpy


def hs071_rows(x):
    return [hs.product(x), hs.squares(x)]


def test_hs071_before_and_after_pickling():
    limits = {"bounds": (1, 5), "constraint_bounds": ([25, 40], [None, 40])}
    problem = Problem.from_jax(hs.objective, hs.START, constraints=hs071_rows, **limits)
    for result in (solve(problem), solve(pickle.loads(pickle.dumps(problem)))):
        assert result.success
        hs.check(result.x, result.fun, result.y, result.z)


def test_float64_without_touching_the_configuration():
    centre, seen = np.array([1 + 1e-10, 1 / 3]), []

    def objective(x):
        return jnp.sum((x - centre) ** 2)

    with jax.enable_x64(False):
        assert objective(jnp.zeros(2)).dtype == np.float32
        problem = Problem.from_jax(objective, [0, 0])
        assert_allclose(problem.gradient(np.ones(2)), 2 * (1 - centre), rtol=1e-14)
        assert solve(problem, callback=lambda iterate: seen.append(jnp.zeros(1).dtype.name)).success
    assert set(seen) == {"float32"} and not jax.config.jax_enable_x64


def test_a_dense_row_beside_a_dense_column_stays_sparse(monkeypatch):
    import asdex

    n, colours, compress = 4000, [], asdex.compressed_jacobian_from_coloring

    def counting(function, colouring):
        colours.append(colouring.num_colors)
        return compress(function, colouring)

    monkeypatch.setattr(asdex, "compressed_jacobian_from_coloring", counting)
    problem = Problem.from_jax(
        lambda x: jnp.sum(x**3),
        np.ones(n),
        constraints=lambda x: (x[0] * x[1:], x @ x),
        constraint_bounds=(0, 0),
    )
    x, y, v = np.random.default_rng(0).uniform(1, 2, (3, n))
    jacobian, hessian = problem.jacobian(x), problem.hessian(x, y).tocsr()
    assert (jacobian.nnz, hessian.nnz) == (3 * n - 2, 2 * n - 1) and sum(colours) <= 6
    assert_allclose(jacobian @ v, np.r_[v[0] * x[1:] + x[0] * v[1:], 2 * x @ v], rtol=1e-13)
    assert_allclose(hessian.diagonal(), 6 * x + 2 * y[-1], rtol=1e-13)
    assert_allclose(hessian[1:, [0]].toarray().ravel(), y[:-1], rtol=1e-13)


def test_a_linear_program_has_an_empty_hessian():
    problem = Problem.from_jax(
        jnp.sum, [3, 3], bounds=(0, None), constraints=jnp.diff, constraint_bounds=(1, 1)
    )
    assert problem.hessian(np.ones(2), np.ones(1)).nnz == 0
    assert_allclose(solve(problem).x, [0, 1], atol=1e-6)


def test_a_large_dense_hessian_is_left_as_products():
    n = 5000
    problem = Problem.from_jax(lambda x: (jnp.sum(x) - n - 1) ** 2 + x @ x, np.zeros(n))
    assert problem.hessian is None
    assert_allclose(solve(problem).x, 1, atol=1e-6)


def test_an_operation_with_no_known_pattern_is_left_as_products():
    def spectrum(x):
        return jnp.fft.fft(x).real  # (a + b, a - b).

    with pytest.warns(UserWarning, match="will use products"):
        problem = Problem.from_jax(
            lambda x: x @ x, [0, 0], constraints=spectrum, constraint_bounds=([3, 1], None)
        )
    assert_allclose(solve(problem).x, [2, 1], atol=1e-6)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="must be a scalar"):
        Problem.from_jax(jnp.sin, [0, 0])
    with pytest.raises(ValueError, match="has 2 entries, but constraint_bounds has 3"):
        Problem.from_jax(jnp.sum, [0, 0], constraints=jnp.sin, constraint_bounds=([0, 0, 0], 1))
    with pytest.raises(TypeError, match=r"constraints\(x\)\[1\] is a truth value"):
        Problem.from_jax(
            jnp.sum, [0, 0], constraints=lambda x: [x[0], x[1] >= 1], constraint_bounds=(0, None)
        )


def outside_jax(function, x):
    return jax.pure_callback(function, x, x, vmap_method="sequential")


@jax.custom_vjp
def exp_by_its_rule(x):
    return jnp.exp(x)


@jax.custom_vjp
def exp_by_a_program(x):
    return outside_jax(np.exp, x)


exp_by_its_rule.defvjp(lambda x: (exp_by_its_rule(x),) * 2, lambda value, seed: (value * seed,))
exp_by_a_program.defvjp(lambda x: (outside_jax(np.exp, x),) * 2, lambda value, seed: (value * seed,))


def exp_by_an_ode(x):
    from jax.experimental.ode import odeint

    return odeint(lambda u, t, rate: rate * u, jnp.ones_like(x), jnp.arange(2.0), x)[1]


def exp_by_a_loop(x):
    def add_term(state):
        k, term, total = state
        return k + 1, term * x / k, total + term

    return jax.lax.while_loop(lambda state: state[0] < 40, add_term, (1, jnp.ones_like(x), 0 * x))[2]


@pytest.mark.filterwarnings("ignore:from_jax found no pattern")
@pytest.mark.parametrize("exp", [exp_by_its_rule, exp_by_a_program, exp_by_an_ode, exp_by_a_loop])
def test_a_function_that_lacks_a_mode_of_differentiation(exp):
    """exp(x) - 2x is least at log 2; the row holds the first variable at log 3. An ODE compiles slowly."""
    problem = Problem.from_jax(
        lambda x: jnp.sum(jnp.exp(x) - 2 * x) if exp is exp_by_an_ode else jnp.sum(exp(x) - 2 * x),
        [0, 0],
        constraints=lambda x: exp(x)[0],
        constraint_bounds=(3, None),
    )
    assert problem.gradient and problem.jacobian
    result = solve(problem)
    assert result.success
    assert_allclose(np.r_[result.x, result.y], [np.log(3), np.log(2), -1 / 3], atol=1e-6)


def test_a_custom_rule_counts_even_where_the_function_seems_constant():
    @jax.custom_vjp
    def hidden(x):
        return jnp.floor(x * 2.0**40) / 2.0**40

    hidden.defvjp(lambda x: (hidden(x), None), lambda _, seed: (seed,))
    with pytest.warns(UserWarning, match="found no pattern"):
        problem = Problem.from_jax(jnp.sum, [0, 0], constraints=hidden, constraint_bounds=(1, None))
    assert_allclose(problem.jacobian(np.ones(2)), np.eye(2))
