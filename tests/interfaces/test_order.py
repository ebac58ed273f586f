"""Through every host that takes callbacks, a derivative follows the values at its own point."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import sparsealm
import sparsealm.cyipopt as cyipopt

START = [0.0, 1.0]


class Taped:
    """Two wells beside a saddle, in a disc. As in CVXPY, one tape serves all, and derivatives ignore x."""

    def __init__(self):
        self.x, self.done = None, set()

    def _record(self, name, x):
        if not np.array_equal(x, self.x):
            self.x, self.done = x.copy(), set()
        self.done.add(name)

    def _replay(self, name, x, *needed):
        assert np.array_equal(x, self.x) and {"objective", "constraints", *needed} <= self.done
        self.done.add(name)
        return self.x

    def objective(self, x):
        self._record("objective", x)
        return x[0] ** 4 - 2 * x[0] ** 2 + x[1] ** 2

    def constraints(self, x):
        self._record("constraints", x)
        return np.array([x @ x])

    def gradient(self, x):
        x = self._replay("gradient", x)
        return np.array([4 * x[0] ** 3 - 4 * x[0], 2 * x[1]])

    def jacobian(self, x):
        return 2 * self._replay("jacobian", x)


class Curved(Taped):
    def curvature(self, x):
        return np.diag([12 * self._replay("hessian", x, "gradient", "jacobian")[0] ** 2 - 4, 2])

    def hessian(self, x, y, factor):
        return (factor * self.curvature(x) + 2 * y[0] * np.eye(2))[np.tril_indices(2)]


@pytest.mark.parametrize("kind", [Taped, Curved])
def test_cyipopts_class(kind):
    x, info = cyipopt.Problem(2, 1, kind(), cu=[4]).solve(START)
    assert info["status"] == 0 and np.abs(x) == pytest.approx([1, 0], abs=1e-5)


@pytest.mark.parametrize("kind", [Taped, Curved])
def test_from_cyipopt(kind):
    result = sparsealm.solve(sparsealm.Problem.from_cyipopt(kind(), START, cu=[4]))
    assert result.success and np.abs(result.x) == pytest.approx([1, 0], abs=1e-5)


@pytest.mark.parametrize("minimize", [sparsealm.minimize, cyipopt.minimize_ipopt])
@pytest.mark.parametrize("kind", [Taped, Curved])
def test_scipys_form(minimize, kind):
    model, calls = kind(), []
    row = NonlinearConstraint(
        model.constraints, -np.inf, 4, model.jacobian, lambda x, y: 2 * y[0] * np.eye(2)
    )
    found = minimize(
        lambda x: calls.append(x) or model.objective(x), START,
        jac=model.gradient, hess=getattr(model, "curvature", None), constraints=row,
    )  # fmt: skip
    assert found.success and np.abs(found.x) == pytest.approx([1, 0], abs=1e-5) and found.nfev == len(calls)
