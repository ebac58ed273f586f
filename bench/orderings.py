"""The operations of a factorization under our ordering and under METIS's, and what each stage takes.

Run `python -m bench.orderings`. The comparison needs `pymetis`, and is left out without it.
"""

from importlib import import_module, util
from time import process_time

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay

from sparsealm.linalg.backends.builtin import Builtin
from sparsealm.linalg.ordering import in_order
from sparsealm.model.assembly import SymmetricAssembler
from sparsealm.support.stopping import never


def grid(*sides):
    matrix = sp.csr_array((1, 1))
    for side in sides:
        matrix = sp.kronsum(matrix, sp.eye_array(side, k=1))
    return matrix


def simplices(points, dimensions):
    corners = Delaunay(np.random.default_rng(0).random((points, dimensions))).simplices
    ends = np.repeat(corners, dimensions + 1, axis=1).ravel(), np.tile(corners, dimensions + 1).ravel()
    return sp.coo_array((np.ones(ends[0].size), ends))


def circuit(nodes):
    """A path, and wires of which most are short and a few span the whole."""
    random = np.random.default_rng(0)
    start = random.integers(0, nodes, 2 * nodes)
    end = (start + (nodes ** random.random(2 * nodes) ** 2.5).astype(int)) % nodes
    return sp.coo_array((np.ones(2 * nodes), (start, end)), (nodes, nodes)) + grid(nodes)


def controlled(mesh):
    """The pattern of a KKT matrix whose rows are an equation on this mesh."""
    rows = mesh + mesh.T + sp.eye_array(mesh.shape[0])
    return sp.block_array([[None, rows.T], [rows, None]])


GRAPHS = {
    "line, controlled": lambda: controlled(grid(50_000)),
    "square, controlled": lambda: controlled(grid(150, 150)),
    "cube": lambda: grid(30, 30, 30),
    "triangles": lambda: simplices(40_000, 2),
    "tetrahedra": lambda: simplices(10_000, 3),
    "circuit": lambda: circuit(20_000),
}


def timed(function, *arguments):
    start = process_time()
    return function(*arguments), 1e3 * (process_time() - start)


def by_metis(edges, lower):
    metis = import_module("pymetis")
    (order, _), milliseconds = timed(metis.nested_dissection, metis.CSRAdjacency(edges.indptr, edges.indices))
    return in_order(lower, np.array(order, np.int32), never).work, milliseconds


def row(name):
    half = GRAPHS[name]()
    half = sp.tril(half + half.T, -1)
    edges = sp.csr_array(half + half.T)
    edges.eliminate_zeros()
    matrix = SymmetricAssembler(name, edges.shape[0])(sp.diags_array(edges.sum(axis=1) + 1) - edges)
    factors, analysis = timed(Builtin, matrix.pattern)
    factorization = min(timed(factors.factorize, matrix.values)[1] for _ in range(3))
    solve = min(timed(factors.solve, np.ones(edges.shape[0]))[1] for _ in range(3))
    metis = "{:.1e} | {:.0f}".format(*by_metis(edges, matrix.pattern)) if util.find_spec("pymetis") else " | "
    return f"| {name} | {factors.work:.1e} | {analysis:.0f} | {factorization:.1f} | {solve:.1f} | {metis} |"


if __name__ == "__main__":
    print("| Graph | Operations | Analysis, ms | Factors, ms | Solve, ms | Under METIS | METIS, ms |")
    print("|---" * 7 + "|")
    for name in GRAPHS:
        print(row(name), flush=True)
