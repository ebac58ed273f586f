"""SciPy's modules, imported at their first use: they take longer to load than the command needs in all."""

from importlib import import_module
from typing import Any


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Tools that inspect objects must not set off the import.
            raise AttributeError(name)
        value = vars(self)[name] = getattr(import_module(self._module), name)
        return value


sp: Any = _Deferred("scipy.sparse")
csgraph: Any = _Deferred("scipy.sparse.csgraph")
splinalg: Any = _Deferred("scipy.sparse.linalg")
lapack: Any = _Deferred("scipy.linalg.lapack")


def is_sparse(value: object) -> bool:
    return hasattr(value, "tocoo") and sp.issparse(value)


def is_operator(value: object) -> bool:
    return hasattr(value, "matvec") and isinstance(value, splinalg.LinearOperator)
