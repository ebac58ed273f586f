import sys

import pytest

pytest.importorskip("pyomo")

from bench import command  # noqa: E402
from sparsealm import read_nl  # noqa: E402


@pytest.mark.parametrize("family", command.FAMILIES)
def test_the_point_that_is_compared_satisfies_the_model(tmp_path, family):
    family(30).write(str(path := tmp_path / "model.nl"))
    _, x = command.run([sys.executable, "-c", command.LAUNCHER], path)
    problem = read_nl(path)
    assert problem.constraints(x) == pytest.approx(problem.constraint_bounds[0], abs=1e-7)
