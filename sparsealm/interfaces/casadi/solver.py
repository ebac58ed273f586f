"""What `nlpsol` returns."""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import accumulate
from typing import Any, Self

import numpy as np

from .implicit import LAYOUT, Solve
from .layout import Layout
from .library import IllPosed, ca
from .node import release_unused
from .numeric import DEFAULTS, INPUTS, OUTPUTS, NumericSolver
from .options import nested
from .oracle import DERIVED, derived, read_nlp

_NUMERIC = {ca.DM, np.ndarray, float, int}


class Nlpsol(ca.Function):
    """A CasADi Function that solves one model. A call on numbers goes straight to the solver."""

    def __init__(self, name: str, nlp: Any, options: Mapping[str, Any]) -> None:
        if isinstance(nlp, str) and nlp == "ipopt":
            raise TypeError("sparsealm.nlpsol takes (name, nlp, options); leave out 'ipopt'")
        nlp, compiled = read_nlp(nlp)
        self._options = nested(compiled, options)
        self.numeric = NumericSolver(name, nlp, self._options)

    @cached_property
    def this(self) -> Any:
        """CasADi's side of the object. It is built on demand, which a call on numbers never makes."""
        layouts, parts = self.numeric.inputs, [self.numeric.outputs[key] for key in LAYOUT]
        inputs = [ca.MX.sym(key, layout.sparsity) for key, layout in zip(INPUTS, layouts, strict=True)]
        value = Solve(self.numeric).anchored_at(ca.vcat(list(map(Layout.flat, layouts, inputs))))
        pieces = ca.vertsplit(value[:-1], [0, *accumulate(part.size for part in parts)])
        outputs = dict(zip(LAYOUT, map(Layout.shaped, parts, pieces), strict=True))
        # Were it not inlined, each of its derivatives would solve again.
        settings: dict[str, Any] = {"default_in": list(DEFAULTS), "always_inline": True}
        name, results = ca.Function.fix_name(self.name()), [outputs[key] for key in OUTPUTS]
        function: Any = ca.Function(name, inputs, results, INPUTS, OUTPUTS, settings)
        return function.this

    def call(self, arguments: Any, *inlining: bool) -> Any:
        """A dictionary of outputs for a dictionary of inputs, and a list for all eight in order."""
        if isinstance(arguments, Mapping):
            named = arguments
        elif len(arguments) == len(INPUTS):
            named = dict(zip(INPUTS, arguments, strict=True))
        else:
            raise TypeError(f"{self.name()} takes keywords, or all of {', '.join(INPUTS)} in order")
        others = (value for value in named.values() if type(value) not in _NUMERIC)
        if any(isinstance(getattr(value, "cat", value), ca.SX | ca.MX) for value in others):
            return super().call(arguments, *inlining)
        try:
            inputs = self.numeric.read(named)
        except IllPosed:
            if not any(map(self._holds_several, named, named.values())):
                raise
            return super().call(arguments, *inlining)
        found = self.numeric.matrices(self.numeric.solve(inputs))
        return found if named is arguments else [found[name] for name in OUTPUTS]

    def stats(self, *_: int) -> dict[str, Any]:
        """CasADi's account of the latest solve, and sparsealm's own `message`."""
        return self.numeric.stats()

    def name(self) -> str:
        return self.numeric.name

    def oracle(self) -> Any:
        """The model, as a Function (x, p) -> (f, g)."""
        return self.numeric.model.statement.function

    def has_function(self, name: str) -> bool:
        return name in DERIVED

    def get_function(self, name: str | None = None) -> Any:
        """One of the functions that CasADi builds for IPOPT, or else the names of all."""
        return list(DERIVED) if name is None else derived(self.oracle(), name)

    def generate_dependencies(self, file: str, options: Mapping[str, Any] | None = None) -> str:
        """Writes those functions in C. Compiled, they serve `nlpsol` as a model."""
        generator = ca.CodeGenerator(file, dict(options or {}))
        for function in (self.oracle(), *map(self.get_function, DERIVED)):
            generator.add(function)
        return generator.generate()

    def __repr__(self) -> str:
        model = self.numeric.model
        return f"nlpsol({self.name()!r}, x[{model.x.size}], p[{model.p.size}], g[{model.g.size}])"

    def __reduce__(self) -> tuple[Any, ...]:
        return Nlpsol, (self.name(), self.oracle(), self._options)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: Any = None) -> "Nlpsol":
        return Nlpsol(self.name(), self.oracle(), self._options)

    def __del__(self, release: Callable[[], None] = release_unused) -> None:  # At the exit, globals go first.
        vars(self).pop("this", None)
        release()

    def _holds_several(self, name: str, value: Any) -> bool:
        """CasADi solves once for each of several values that stand side by side."""
        (rows, columns), shape = self.size_in(name), tuple(getattr(value, "shape", ()))
        return len(shape) == 2 and shape[0] == rows and shape[1] > columns > 0 and shape[1] % columns == 0
