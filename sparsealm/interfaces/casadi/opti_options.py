"""What was given to `opti.solver`, which CasADi keeps to itself.

An Opti tells it only to the solver that it builds. So a copy of the Opti builds one for a model of one
variable, and IPOPT's options are read from that solver's serialization, where each field has its label.
"""

import struct
import warnings
from io import BytesIO
from typing import Any

from .library import ca, compiled

_LABEL = b"IpoptInterface::opts"
_NUMBERS = {b"b": "?", b"i": "<i", b"J": "<q", b"d": "<d"}  # By the letter that precedes each.
_to_function = compiled.Opti_to_function  # CasADi's own, which `replace_ipopt` displaces.


def chosen_solver(opti: Any) -> tuple[str, dict[str, Any]]:
    """The plugin and its options, as far as they bear on a solve here; "" unless the plugin is IPOPT."""
    small = ca.Opti.copy(opti)
    x = small.variable()
    small.subject_to()
    small.subject_to(x >= 0)
    small.minimize(x)
    try:
        called = _to_function(small, "probe", [], [x]).find_functions(0)
    except RuntimeError as error:
        if "You must call 'solver'" in str(error):
            return "", {}
        cause = str(error).splitlines()[-1]
        warnings.warn(
            f"the options given to opti.solver cannot be read, and are not used: {cause}", stacklevel=2
        )
        return "ipopt", {}
    for solver in called:
        if solver.class_name() == "IpoptInterface":
            model = solver.oracle()
            options = {"ipopt": _ipopt_options(solver), "detect_simple_bounds": not model.numel_out(1)}
            return "ipopt", options | ({"expand": True} if model.is_a("SXFunction") else {})
    return "", {}


def _ipopt_options(solver: Any) -> dict[str, Any]:
    letters = solver.serialize({"debug": True}).encode()  # Two for a byte, the low half first.
    halves = [letter - ord("a") for letter in letters]
    data = bytes(low | high << 4 for low, high in zip(halves[::2], halves[1::2], strict=True))
    return _read(BytesIO(data[data.index(_LABEL) + len(_LABEL) :]))


def _read(stream: BytesIO) -> Any:
    kind = stream.read(1)
    if kind in _NUMBERS:
        return struct.unpack(_NUMBERS[kind], stream.read(struct.calcsize(_NUMBERS[kind])))[0]
    if kind == b"s":
        return stream.read(_read(stream)).decode()
    if kind == b"D":
        return {_read(stream): _read(stream) for _ in range(_read(stream))}
    if kind == b"G":  # A value of any type, after a flag and the type's number.
        while _read(stream) != "GenericType::d":
            if stream.read(1) == b"i":
                stream.read(struct.calcsize(_NUMBERS[b"i"]))
        return _read(stream)
    raise ValueError("an option given to opti.solver is neither a number nor a word")
