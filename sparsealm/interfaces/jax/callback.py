"""Calls from compiled JAX to a function of NumPy arrays that runs compiled JAX itself."""

from functools import cache
from typing import Any

import numpy as np

from .problem import Function, jax, jnp


def is_float(array: Any) -> bool:
    return jnp.issubdtype(array.dtype, jnp.floating)


def call_back(function: Function, like: list[Any], *arguments: Any) -> list[Any]:
    """`function` of the arguments in double precision, with results of the shapes and types of `like`.

    Doubles cross as pairs of words: `with jax.enable_x64()` does not reach the callback's thread, where
    JAX would round them.
    """
    given, wanted = ([jax.ShapeDtypeStruct(a.shape, a.dtype) for a in side] for side in (arguments, like))

    def on_host(*words: Any) -> list[Any]:
        arrays = [
            np.array(w).ravel().view(a.dtype).reshape(a.shape) for w, a in zip(words, given, strict=True)
        ]
        with jax.enable_x64(True), jax.default_device(_own_device()):
            results = function(*(each.astype(float) if is_float(each) else each for each in arrays))
        return [
            np.array(result, a.dtype).ravel().view(w.dtype).reshape(w.shape)
            for result, a, w in zip(results, wanted, packed, strict=True)
        ]

    @jax.custom_jvp
    def call(*arguments: Any) -> list[Any]:
        results = jax.pure_callback(on_host, packed, *map(_as_words, arguments), vmap_method="sequential")
        return [
            jax.lax.bitcast_convert_type(words, a.dtype) for words, a in zip(results, wanted, strict=True)
        ]

    @call.defjvp
    def refuse(*_: Any) -> Any:  # JAX would take the derivative of words for zero.
        raise TypeError("argmin has no second derivatives")

    packed = [jax.eval_shape(_as_words, each) for each in wanted]
    return call(*arguments)


def _as_words(array: Any) -> Any:
    return jax.lax.bitcast_convert_type(array, np.uint32) if array.dtype.itemsize == 8 else array


@cache
def _own_device() -> Any:
    """A CPU with its own queue. JAX's fills with work that waits for the callback, and would deadlock."""
    from jaxlib.xla_client import make_cpu_client

    client: Any = make_cpu_client(asynchronous=False, num_devices=1)
    return client.local_devices()[0]
