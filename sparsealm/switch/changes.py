"""Changes of the process that can be taken back, and the warning for what cannot be changed."""

import os
import warnings
from collections.abc import Callable, MutableMapping
from contextlib import ExitStack
from functools import wraps
from typing import Any


def intercept(changes: ExitStack, owner: Any, name: str, handler: Callable[..., Any]) -> None:
    """Calls of `owner.name` go to `handler`, with the original function as a first argument."""
    original = getattr(owner, name)
    setattr(owner, name, wraps(original)(lambda *given, **named: handler(original, *given, **named)))
    changes.callback(setattr, owner, name, original)


def assign(changes: ExitStack, mapping: MutableMapping[str, Any], key: str, value: Any) -> None:
    if key in mapping:
        changes.callback(mapping.__setitem__, key, mapping[key])
    else:
        changes.callback(mapping.pop, key, None)
    mapping[key] = value


def prepend(changes: ExitStack, variable: str, folder: str) -> None:
    """Puts a folder first in a list of the environment, to which others may add meanwhile."""

    def remove() -> None:
        if others := [
            entry for entry in os.environ.get(variable, folder).split(os.pathsep) if entry != folder
        ]:
            os.environ[variable] = os.pathsep.join(others)
        else:
            os.environ.pop(variable, None)

    os.environ[variable] = os.pathsep.join(filter(None, [folder, os.environ.get(variable)]))
    changes.callback(remove)


def stays_on_ipopt(what: str) -> None:
    warnings.warn(f"sparsealm.replace_ipopt() cannot switch {what}, which stays on IPOPT", stacklevel=2)
