"""The compiled orderings and factorizations against dense linear algebra."""

import _thread
import signal
from functools import partial
from unittest.mock import Mock

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import Delaunay

from sparsealm.model.assembly import SymmetricAssembler
from sparsealm.support.stopping import never

builtin = pytest.importorskip("sparsealm.linalg.backends.builtin")
ordering = pytest.importorskip("sparsealm.linalg.ordering")


def lower(matrix):
    """With every diagonal entry stored, even a zero."""
    entries, k = sp.coo_array(sp.tril(matrix)), np.arange(matrix.shape[0])
    places = np.r_[entries.row, k], np.r_[entries.col, k]
    return SymmetricAssembler("A", k.size)(sp.coo_array((np.r_[entries.data, 0 * k], places), matrix.shape))


def grid(*sides):
    matrix = sp.csr_array((1, 1))
    for side in sides:
        matrix = sp.kronsum(matrix, sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side)))
    return matrix.tocsr()


def random_symmetric(seed):
    """From nearly diagonal to nearly full, some with dense rows."""
    random = np.random.default_rng(seed)
    n = int(10 ** random.uniform(0, 2.5))
    matrix = random.normal(size=(n, n)) * (random.random((n, n)) < 10 ** random.uniform(-0.5, 1.5) / n)
    matrix[: seed % 3] = random.normal(size=n)
    return random, matrix + matrix.T


def assert_solves(factors, matrix, random):
    x = random.normal(size=len(matrix))
    assert factors.factorize(lower(matrix).values) == np.count_nonzero(np.linalg.eigvalsh(matrix) < 0)
    for _ in range(2):
        assert_allclose(matrix @ factors.solve(matrix @ x), matrix @ x, atol=1e-8 * np.abs(matrix).max())


@pytest.fixture(params=[1, 3])
def threads(request, monkeypatch):
    monkeypatch.setattr(builtin, "available_cores", lambda: request.param)
    monkeypatch.setattr(builtin, "THREAD_PAYS", 1)
    monkeypatch.setattr(builtin, "COPIES", np.inf)
    monkeypatch.setattr(builtin, "SPREAD_PAYS", 1e5)
    monkeypatch.setattr(builtin, "SOLVE_PAYS", 300)


@pytest.fixture(params=[2, 4, 8])
def lanes(request, monkeypatch):
    """Each width of vector that this processor has."""
    monkeypatch.setattr(builtin, "Supernodal", partial(builtin.Supernodal, lanes=request.param))


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("method", [None, "by_level_sets", "by_coarsening"])
def test_counts_are_those_of_the_factor(seed, method):
    random, matrix = random_symmetric(seed)
    pattern = lower(matrix).pattern
    roles = np.int32(ordering.IGNORED * (random.random(len(matrix)) < 0.05))
    given = ordering.Graph(pattern.indptr, pattern.cols, never), roles, never
    found = (
        ordering._by_dissection(*given, getattr(ordering, method)) if method else ordering._by_degree(*given)
    )
    filled = matrix[np.ix_(found.order, found.order)] != 0
    for k in range(len(matrix)):
        below = k + 1 + np.flatnonzero(filled[k + 1 :, k])
        filled[np.ix_(below, below)] = True
        assert (found.counts[k], found.parents[k]) == (below.size, below[0] if below.size else -1)
    assert_array_equal(np.sort(found.order), np.arange(len(matrix)))


def test_a_tree_with_a_dense_row_has_no_fill():
    n = 5000
    children = np.arange(1, n - 1)
    parents = np.random.default_rng(0).integers(children)
    rows, cols = np.r_[children, np.full(n - 1, n - 1)], np.r_[parents, np.arange(n - 1)]
    pattern = lower(sp.coo_array((np.ones(rows.size), (rows, cols)), (n, n))).pattern
    assert ordering.best_elimination(pattern).entries == rows.size


def test_a_mesh_fills_less_than_under_georges_dissection():
    """George (1973): 31/4 k^2 log2(k) entries on a mesh of side k, to leading order. A band has k^3."""
    assert ordering.best_elimination(lower(grid(128, 128)).pattern).entries < 31 / 4 * 128**2 * 7


def test_dissection_wins_in_three_dimensions(monkeypatch):
    pattern = lower(grid(24, 24, 24)).pattern
    dissected = ordering.best_elimination(pattern).work
    monkeypatch.setattr(ordering, "LEVEL_SETS_PAY", np.inf)
    assert dissected < ordering.best_elimination(pattern).work


def tetrahedra(points):
    corners = Delaunay(np.random.default_rng(0).random((points, 3))).simplices
    ends = np.repeat(corners, 4, axis=1).ravel(), np.tile(corners, 4).ravel()
    return sp.csr_array((np.ones(ends[0].size), ends))


def test_coarsening_wins_on_an_unstructured_mesh(monkeypatch):
    pattern = lower(tetrahedra(4000)).pattern
    coarsened = ordering.best_elimination(pattern).work
    monkeypatch.setattr(ordering, "COARSENING_PAYS", np.inf)
    monkeypatch.setattr(ordering, "BOTH_PAY", np.inf)
    assert coarsened < ordering.best_elimination(pattern).work


def test_coarsening_finds_the_neck_between_two_tangles():
    """Two random graphs that meet only in five nodes, all in a random order."""
    random, n = np.random.default_rng(0), 2000
    ends = np.hstack([random.integers(0, n, (2, 8 * n)), random.integers(n - 5, 2 * n - 5, (2, 8 * n))])
    names = random.permutation(2 * n - 5)
    half = sp.coo_array((np.ones(16 * n), tuple(names[ends])))
    pattern = lower(half + half.T).pattern
    graph = ordering.Graph(pattern.indptr, pattern.cols, never)
    cuts = ordering.by_coarsening(graph, np.zeros(graph.size, np.int32), n, never)
    assert set(cuts) == set(names[n - 5 : n])


def saddle(hessian, jacobian, dual=1e-3):
    return sp.block_array(
        [[hessian, jacobian.T], [jacobian, -dual * sp.eye_array(jacobian.shape[0])]]
    ).tocsr()


@pytest.mark.parametrize(("sources", "sinks"), [(60, 1000), (1000, 60), (250, 250)])
def test_long_rows_are_not_read_again_for_each_entry(sources, sinks, monkeypatch):
    """In a transport problem, take the flows, then the larger side, and end on a dense block."""
    sums = [sp.kron(sp.eye(sources), np.ones((1, sinks))), sp.kron(np.ones((1, sources)), sp.eye(sinks))]
    pattern = lower(saddle(sp.eye_array(sources * sinks), sp.vstack(sums))).pattern
    visits, order = [], ordering.minimum_degree

    def counting(graph, roles, check):
        visits.append(np.sum(np.diff(graph.starts)[roles != ordering.IGNORED].astype(float) ** 2))
        return order(graph, roles, check)

    monkeypatch.setattr(ordering, "minimum_degree", counting)
    few, many = sorted([sources, sinks])
    work = ordering.best_elimination(pattern).work
    assert work <= 4 * few * many + many * few**2 + few**3 / 3
    assert sum(visits) <= work


def test_long_rows_are_ordered_where_that_saves_more_than_it_costs():
    """Hubs with 40 leaves each form a path, but are numbered at random. A tree has no fill."""
    hubs, leaves = 3000, 40
    path = hubs * leaves + np.random.default_rng(0).permutation(hubs)
    rows, cols = np.r_[np.repeat(path, leaves), path[1:]], np.r_[np.arange(hubs * leaves), path[:-1]]
    half = sp.coo_array((np.ones(rows.size), (rows, cols)), (rows.size + 1,) * 2)
    assert ordering.best_elimination(lower(half + half.T).pattern).entries < 2 * rows.size


@pytest.mark.parametrize("seed", range(20))
def test_pivot_free_factors(seed, threads, lanes):
    random, matrix = random_symmetric(seed)
    matrix += np.diag(random.choice([-1, 1], len(matrix)) * (1 + 2 * np.abs(matrix).sum(0)))
    assert_solves(builtin.Builtin(lower(matrix).pattern), matrix, random)


@pytest.mark.parametrize("seed", range(4))
def test_factors_too_large_for_32_bit_places(seed, threads, monkeypatch):
    monkeypatch.setattr("sparsealm.kernels.compiled.plan.NEAR", 0)
    random, matrix = random_symmetric(seed)
    matrix += np.diag(1 + 2 * np.abs(matrix).sum(0))
    assert_solves(builtin.Builtin(lower(matrix).pattern), matrix, random)


def test_supernodes_of_many_panels_and_blocks_of_rows(threads, lanes):
    """Two cliques of 200 share 500 of 550 other nodes, in no order. Dominance settles the signs."""
    random = np.random.default_rng(0)
    matrix = random.normal(size=(950, 950))
    matrix[:200, 200:400] = matrix[200:400, :200] = 0
    for clique in (slice(200), slice(200, 400)):
        matrix[400 + random.permutation(550)[:50], clique] = 0
    matrix = np.tril(matrix) + np.tril(matrix).T
    signs, x = random.choice([-1, 1], 950), random.normal(size=950)
    matrix += np.diag(signs * 2 * np.abs(matrix).sum(0))
    triangle = lower(matrix)
    for factors in (builtin.Builtin(triangle.pattern), builtin.Fronts(triangle.pattern)):
        assert factors.factorize(triangle.values) == np.count_nonzero(signs < 0)
        assert_allclose(factors.solve(matrix @ x), x, atol=1e-11)


@pytest.mark.parametrize("seed", range(20))
def test_stopping_early_never_changes_the_verdict(seed, threads):
    """Just above and below the shift that makes H + J'J / dual definite, and far below it."""
    random, hessian = random_symmetric(seed)
    n = len(hessian)
    jacobian = random.normal(size=(m := int(random.integers(n + 1)), n)) * (random.random((m, n)) < 3 / n)
    least = np.linalg.eigvalsh(hessian + jacobian.T @ jacobian / 1e-3)[0]
    factors = None
    for margin in (-10, -0.01, 0.01):
        shifted = sp.csr_array(hessian + (margin - least) * np.eye(n))
        triangle = lower(saddle(shifted, sp.csr_array(jacobian)))
        factors = factors or builtin.Builtin(triangle.pattern, m)
        assert np.sign(factors.factorize(triangle.values, convex_only=True) - m) == (margin < 0)
    assert np.isfinite(factors.solve(np.ones(n + m))).all()


@pytest.fixture
def looks(monkeypatch):
    """A check that counts its calls, which now come after each so much work, and can be told to fail."""
    monkeypatch.setattr("sparsealm.kernels.compiled.watch.PERIOD", 0)

    class Looks:
        count, last, error = 0, np.inf, TimeoutError

        def __call__(self):
            self.count += 1
            if self.count >= self.last:
                raise self.error

    return Looks()


def test_a_wrong_inertia_that_shows_at_once_costs_little(looks):
    hessian = grid(20, 20, 20)
    triangle = lower(saddle(-hessian, sp.eye_array(8000).tocsr()[::50]))
    factors = builtin.Builtin(triangle.pattern, 160)
    assert factors.factorize(triangle.values, looks) == 8000  # The rows turn 160 of H's into pairs.
    whole, looks.count = looks.count, 0
    assert factors.factorize(triangle.values, looks, convex_only=True) > 160
    assert looks.count < whole / 4
    assert np.isnan(factors.solve(np.ones(8160))).all()


@pytest.mark.parametrize("kind", ["Builtin", "Fronts"])
@pytest.mark.parametrize("error", [TimeoutError, KeyboardInterrupt])
def test_an_interrupted_factorization_can_be_done_again(kind, error, threads, looks):
    matrix = grid(20, 20, 20)
    triangle, x = lower(matrix), np.arange(8000.0)
    factors, looks.error = getattr(builtin, kind)(triangle.pattern), error
    factors.factorize(triangle.values, looks)
    assert looks.count >= 8
    for last in np.linspace(1, looks.count - 2, 4, dtype=int):
        looks.count, looks.last = 0, last
        with pytest.raises(error):
            factors.factorize(triangle.values, looks)
        assert looks.count < looks.last + 3
        assert np.isnan(factors.solve(x)).all()
    assert factors.factorize(triangle.values) == 0
    assert_allclose(factors.solve(matrix @ x), x, atol=1e-8)


@pytest.mark.parametrize("matrix", [partial(grid, 30, 30, 30), partial(tetrahedra, 4000)])
def test_an_analysis_can_be_interrupted_at_each_stage(matrix, looks):
    pattern = lower(matrix()).pattern
    builtin.Builtin(pattern, 0, looks)
    assert looks.count >= 5
    for last in np.linspace(1, looks.count, 10, dtype=int):
        looks.count, looks.last = 0, last
        with pytest.raises(TimeoutError):
            builtin.Builtin(pattern, 0, looks)
        assert looks.count == looks.last


def test_a_signal_reaches_a_factorization(looks):
    """The first check sets Ctrl-C pending. It runs no bytecode, so only the kernel can notice that."""
    triangle = lower(grid(20, 20, 20))
    factors = builtin.Builtin(triangle.pattern)
    factors._kernel.assemble(triangle.values, never, False)
    signals = iter([signal.SIGINT] * 1000)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            factors._kernel.factorize(partial(next, map(_thread.interrupt_main, signals)), 0)
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(list(signals)) == 999


@pytest.mark.parametrize("stage", ["minimum_degree", "Supernodal"])
def test_running_out_of_memory_names_the_way_round(stage, monkeypatch):
    monkeypatch.setattr(builtin if stage == "Supernodal" else ordering, stage, Mock(side_effect=MemoryError))
    with pytest.raises(
        MemoryError, match="memory for the factors of a matrix of order 25.*linear_solver='none'"
    ):
        builtin.Builtin(lower(grid(5, 5)).pattern)


@pytest.mark.parametrize("seed", range(30))
def test_pivoting_past_a_zero_diagonal(seed, threads):
    random, block = random_symmetric(seed)
    block += np.diag(1 + np.abs(block).sum(0))
    block = block[random.permutation(len(block))]
    corner = np.diag(random.normal(size=len(block)) * (random.random(len(block)) < 0.3))
    matrix = np.block([[corner, block.T], [block, 0 * block]])
    assert_solves(builtin.Fronts(lower(matrix).pattern), matrix, random)


@pytest.mark.parametrize("bad", [0.0, np.nan, np.inf])
def test_a_breakdown_is_reported_and_leaves_no_trace(bad, threads):
    matrix = sp.block_diag([grid(9, 9), [[1.0]]]).toarray()
    triangle = lower(matrix)
    for factors in (builtin.Builtin(triangle.pattern), builtin.Fronts(triangle.pattern)):
        assert factors.factorize(np.r_[triangle.values[:-1], bad]) is None
        assert factors.solve(np.ones(len(matrix))).shape == (len(matrix),)
        assert_solves(factors, matrix, np.random.default_rng(0))


def test_delays_do_not_pile_up():
    """No row of this chain is ever a stable pivot, so unchecked they would all meet in one dense front."""
    n = 20_000
    x = np.arange(n)
    rows, cols = np.r_[x, x[1:], n + x, n + x], np.r_[x, x[:-1], x, n + x]
    values = np.r_[np.full(n, 2e12), np.full(n - 1, -1e12), np.full(n, 1e-3), np.full(n, -1e-30)]
    triangle = lower(sp.coo_array((values, (rows, cols))))
    factors = builtin.Fronts(triangle.pattern)
    assert factors.factorize(triangle.values) == n


def test_delays_of_many_leaves_do_not_meet_under_a_dense_row():
    """Each leaf is too small a pivot beside the row, whose front would hold them all: 80 GB."""
    n = 100_000
    x = np.arange(n)
    rows, cols = np.r_[x, np.full(n + 1, n)], np.r_[x, x, n]
    triangle = lower(sp.coo_array((np.r_[np.full(n, 1e-12), np.ones(n), -1e-30], (rows, cols))))
    factors = builtin.Fronts(triangle.pattern)
    assert factors.factorize(triangle.values) == 1
