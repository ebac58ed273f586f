"""Chooses the order of elimination by the exact cost of its factor. Needs the compiled kernels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels.compiled.dissection import dissect as by_level_sets
from ..kernels.compiled.graphs import ROLES, Graph
from ..kernels.compiled.minimum_degree import minimum_degree
from ..kernels.compiled.multilevel import dissect as by_coarsening
from ..support.arrays import Indices
from ..support.stopping import Check, never
from .sparse import DENSE_ROW, Pattern

ORDERED, WAITING, IGNORED, FIRST = ROLES

LONG = 10  # A row is long at this many times the mean length.
QUICK = 10**6  # Visits of entries that take too little time to be worth avoiding.
OPERATIONS_PER_VISIT = 4  # Of one factorization, whose saving over a solve repays a visit by the ordering.
TIER = 8  # The factor by which the visits that are allowed grow from one attempt to the next.
# Operations of a factorization, for each entry of the matrix, from which a solve repays dissection: by
# level sets, by coarsening, and by coarsening where level sets have done well, as on a regular mesh.
LEVEL_SETS_PAY, COARSENING_PAYS, BOTH_PAY = 1200, 2500, 20000
REGIONS = 64  # Further cuts gain next to nothing on minimum degree.


class Elimination(NamedTuple):
    order: Indices
    parents: Indices  # The elimination tree.
    counts: Indices  # Entries of each column of L below the diagonal.
    entries: float  # Their sum.
    work: float  # Floating-point operations of a factorization.


def best_elimination(lower: Pattern, check_time: Check = never) -> Elimination:
    """Minimum degree, and then each dissection only if it could save more than it costs."""
    graph = Graph(lower.indptr, lower.cols, check_time)
    best, roles = _by_degree_in_tiers(graph, np.zeros(graph.size, np.int32), check_time)
    if best.work <= LEVEL_SETS_PAY * lower.size or roles.all():
        return best
    dissected = _by_dissection(graph, roles, check_time, by_level_sets)
    best = _cheaper(best, dissected)
    if best.work > (BOTH_PAY if best is dissected else COARSENING_PAYS) * lower.size:
        best = _cheaper(best, _by_dissection(graph, roles, check_time, by_coarsening))
    return best


def in_order(lower: Pattern, order: Indices, check_time: Check) -> Elimination:
    return Elimination(*Graph(lower.indptr, lower.cols, check_time).eliminate(order, check_time))


def rows_first(lower: Pattern, rows: int, check_time: Check) -> Elimination:
    """Of a KKT matrix, with its last `rows` first. That orders J'J, and so the columns of an LU."""
    roles = np.zeros(lower.shape[0], np.int32)
    roles[roles.size - rows :] = FIRST
    return _by_degree_in_tiers(Graph(lower.indptr, lower.cols, check_time), roles, check_time)[0]


def _by_degree_in_tiers(graph: Graph, roles: Indices, check_time: Check) -> tuple[Elimination, Indices]:
    """Minimum degree reads a row again for each of its entries, which is quadratic in a long one.

    So the longest rows are left until last, and are let in tier by tier only while reading them costs less
    than the best factorization so far. Returns that, and the roles that gave it.
    """
    entries = int(graph.starts[-1])
    if entries * graph.size <= QUICK:
        return Elimination(*graph.eliminate(minimum_degree(graph, roles, check_time), check_time)), roles
    degrees, dense = np.diff(graph.starts), DENSE_ROW * graph.size**0.5
    long = np.flatnonzero(degrees > min(LONG * entries / graph.size, dense))
    long = long[np.argsort(degrees[long], kind="stable")]
    lengths = degrees[long].astype(float)
    visits = np.cumsum(lengths[lengths <= dense] ** 2)
    best, best_roles, allowed = None, roles, float(max(QUICK, TIER * entries))
    while True:
        # Rows of one length are let in together: a part of them would gain little.
        admitted = int(np.searchsorted(visits, allowed, "right"))
        admitted = int(np.searchsorted(lengths, lengths[admitted])) if admitted < long.size else admitted
        tried = roles.copy()
        tried[long[admitted:]] = IGNORED
        if (best := _cheaper(best, found := _by_degree(graph, tried, check_time))) is found:
            best_roles = tried
        if admitted == visits.size:
            return best, best_roles
        next_tier = visits[np.searchsorted(lengths, lengths[admitted], "right") - 1]
        if (allowed := max(min(TIER * allowed, visits[-1]), next_tier)) > best.work / OPERATIONS_PER_VISIT:
            return best, best_roles


def _by_degree(graph: Graph, roles: Indices, check_time: Check) -> Elimination:
    return _eliminate(graph, minimum_degree(graph, roles, check_time), roles, check_time)


def _by_dissection(
    graph: Graph, roles: Indices, check_time: Check, dissect: Callable[..., Indices]
) -> Elimination:
    cuts, roles = dissect(graph, roles, graph.size // REGIONS, check_time), roles.copy()
    roles[cuts] = WAITING
    order, first = minimum_degree(graph, roles, check_time), np.count_nonzero(roles == ORDERED)
    order[first : first + cuts.size] = cuts
    return _eliminate(graph, order, roles, check_time)


def _eliminate(graph: Graph, order: Indices, roles: Indices, check_time: Check) -> Elimination:
    """The rows that were left until last go by the binary magnitude of their length, and then as given."""
    if (left := order[order.size - np.count_nonzero(roles == IGNORED) :]).size > 1:
        magnitudes = np.frexp(graph.starts[left + 1] - graph.starts[left])[1]
        left[:] = left[np.argsort(magnitudes, kind="stable")]
    return Elimination(*graph.eliminate(order, check_time))


def _cheaper(known: Elimination | None, new: Elimination) -> Elimination:
    return known if known and known.work <= new.work else new
