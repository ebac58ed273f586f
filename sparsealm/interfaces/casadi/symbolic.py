"""The derivatives that CasADi itself can build for a model."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

from ...support.arrays import Vector
from .evaluation import Evaluator, Outputs, transposed_pattern
from .library import ca
from .statement import Statement


def differentiated(
    statement: Statement,
    parameters: Vector,
    sign: float,
    withheld: Collection[str],
    settings: Mapping[str, Any],
    given: Mapping[str, Any],
) -> Outputs:
    """Takes the arguments of `Model`. A derivative that a Callback lacks is left out."""
    x, p, f, g = statement.symbols()
    f, g, y = sign * f, ca.vec(g), type(g).sym("y", g.numel())
    lagrangian = f + ca.dot(y, g)
    rules: dict[str, Callable[[], Any]] = {
        "gradient": lambda: ca.densify(
            sign * given["grad_f"].call([x, p])[-1] if "grad_f" in given else ca.gradient(f, x)
        ),
        "jacobian": lambda: (given["jac_g"].call([x, p])[-1] if "jac_g" in given else ca.jacobian(g, x)).T,
        "hessian": lambda: ca.triu(
            given["hess_lag"](x, p, sign, y) if "hess_lag" in given else ca.hessian(lagrangian, x)[0]
        ),
        "parameter_slope": lambda: ca.project(ca.gradient(lagrangian, p), p.sparsity()),
    }
    built = {"objective": f, "constraints": g}
    for name, rule in rules.items():
        if name not in withheld and (derivative := _if_possible(rule)) is not None:
            built[name] = derivative

    functions: dict[str, Callable[..., Vector]] = {}

    def evaluator(title: str, names: Sequence[str], *multipliers: Any) -> Evaluator:
        outputs = [built[name] for name in names]
        found = Evaluator(ca.Function(title, [x, p, *multipliers], outputs, dict(settings)), parameters)
        functions.update({name: partial(found.output, index) for index, name in enumerate(names)})
        return found

    values = evaluator("values", ["objective", "constraints"])
    if slopes := [name for name in ("gradient", "jacobian") if name in built]:
        evaluator("slopes", slopes)
    for name in ("hessian", "parameter_slope"):
        if name in built:
            evaluator(name, [name], y)
    jacobian = built["jacobian"].sparsity() if "jacobian" in built else values.function.jac_sparsity(1, 0).T
    patterns = {"jacobian": transposed_pattern(jacobian)}
    if "hessian" in built:
        patterns["hessian"] = transposed_pattern(built["hessian"].sparsity())
    return Outputs(functions, patterns, partial(values.latest, 1))


def _if_possible(derivative: Callable[[], Any]) -> Any:
    try:
        return derivative()
    except RuntimeError as error:
        if "Derivatives cannot be calculated" in str(error):
            return None
        raise
