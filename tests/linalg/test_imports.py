"""The command starts without waiting for libraries that the built-in factors do not use."""

import subprocess
import sys
from pathlib import Path

import pytest

from sparsealm import kernels

SCRIPT = """
import sys
import numpy as np
from sparsealm.linalg.kkt import KKT
from sparsealm.linalg.sparse import Pattern, Sparse
from sparsealm.result import Stats

kkt, ones = KKT("auto", Stats()), np.ones(50)
jacobian = Sparse(Pattern(*np.tril_indices(50), (50, 50)), np.ones(50 * 51 // 2))
assert kkt.square.factorize(jacobian)
kkt.load(None, jacobian)
assert kkt.factorize(ones, 0 * ones)
assert np.allclose(kkt.solve(0 * ones, np.cumsum(ones)).x, 1)
assert kkt._factors.try_other()
assert not {"scipy", "qdldl"} & set(sys.modules)
"""


@pytest.mark.skipif(not kernels.COMPILED, reason="their twins are those libraries")
def test_no_kind_of_factors_imports_scipy_or_qdldl():
    """The package's own `__init__` is left out, since its public names import what they need."""
    bare = "import sys, types; sys.modules['sparsealm'] = package = types.ModuleType('sparsealm')\n"
    folder = str(Path(kernels.__file__).parents[1])
    script = f"{bare}package.__path__ = sys.argv[1:]{SCRIPT}"
    subprocess.run([sys.executable, "-c", script, folder], check=True)
