"""Loads the libraries of functions that AMPLFUNC names, by the interface of AMPL's funcadd.h."""

import atexit
import ctypes
import os
import sys
import threading
from ctypes import CFUNCTYPE, c_char_p, c_double, c_int, c_size_t, c_ulong, c_void_p
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

_DATE = 20160307  # Tells a library which of the exports exist: all of those below.
# The members of `AmplExports` in order, each the size of a pointer. Most are C's own under a capital.
_EXPORTS = """
    StdErr Addfunc ASLdate FprintF PrintF SprintF VfprintF VsprintF Strtod Crypto asl AtExit AtReset Tempmem
    Add_table_handler Private Qsortv StdIn StdOut Clearerr Fclose Fdopen Feof Ferror Fflush Fgetc Fgets Fileno
    Fopen Fputc Fputs Fread Freopen Fscanf Fseek Ftell Fwrite Pclose Perror Popen Puts Rewind Scanf Setbuf
    Setvbuf Sscanf Tempnam Tmpfile Tmpnam Ungetc AI Getenv Breakfunc Breakarg SnprintF VsnprintF Addrand
    Addrandinit
"""
_TAKES_STRINGS, _NOT_A_REAL_FUNCTION = 1, 2 | 4 | 16 | 32  # Strings, random numbers, outputs and tuples.
_SEED = 1

LOCK = threading.RLock()  # Libraries keep tables and caches in globals.
scratch: list[Any] = []  # What the functions have borrowed through `Tempmem`, until their caller clears it.


class Declared(NamedTuple):
    """A function as a model calls it."""

    name: str
    arity: int
    has_strings: bool


class Function(NamedTuple):
    """A function as a library offers it."""

    call: Any  # Takes the address of an `arglist`.
    kind: int
    arity: int  # -1 - k stands for k or more.
    info: int
    exports: Any


def library_paths() -> list[str]:
    lines = (line.strip().strip("\"'") for line in os.environ.get("AMPLFUNC", "").splitlines())
    return [str(Path(line).absolute()) for line in lines if line]


def find(declared: Declared, paths: list[str]) -> Function:
    """In the first of these libraries that has it. Raises ValueError if none has one that fits."""
    name, faults = declared.name, []
    for path in paths:
        try:
            with LOCK:
                functions = _load(path)
        except OSError as error:
            faults.append(f"{path} cannot be loaded ({error})")
            continue
        if (function := functions.get(name)) is None:
            faults.append(f"{path} has no such function")
        elif function.kind & _NOT_A_REAL_FUNCTION:
            raise ValueError(
                f"the external function {name!r} is random, or returns something other than a number"
            )
        elif declared.has_strings and not function.kind & _TAKES_STRINGS:
            raise ValueError(f"the external function {name!r} takes no strings, but the model gives it one")
        elif declared.arity != function.arity and not 0 <= -1 - function.arity <= declared.arity:
            takes = function.arity if function.arity >= 0 else f"at least {-1 - function.arity}"
            raise ValueError(f"the external function {name!r} takes {takes} arguments, not {declared.arity}")
        else:
            return function
    cause = "; ".join(faults) or "the environment variable AMPLFUNC names no library"
    raise ValueError(f"the external function {name!r} is not available: {cause}")


@cache
def _load(path: str) -> dict[str, Function]:
    library = ctypes.CDLL(path)
    functions: dict[str, Function] = {}
    if not hasattr(library, "funcadd_ASL"):
        raise OSError("it defines no funcadd_ASL")

    def add(name: bytes, address: int, kind: int, arity: int, info: int | None, _: int) -> None:
        call = CFUNCTYPE(c_double, c_void_p)(address)
        functions.setdefault(os.fsdecode(name), Function(call, kind, arity, info or 0, exports))

    adder = CFUNCTYPE(None, c_char_p, c_void_p, c_int, c_int, c_void_p, c_void_p)(add)
    members = _services() | {"Addfunc": adder}
    exports = (c_void_p * len(_EXPORTS.split()))(
        *(ctypes.cast(members[name], c_void_p) for name in _EXPORTS.split())
    )
    library.funcadd_ASL(exports)
    return functions


@cache
def _services() -> dict[str, Any]:
    """What a solver offers its libraries. The cache keeps the callbacks alive."""
    c = ctypes.CDLL("msvcrt" if sys.platform == "win32" else None)
    members: dict[str, Any] = {
        name: getattr(c, name.lower(), None) or getattr(c, f"_{name.lower()}", None)
        for name in _EXPORTS.split()
    }

    def stream(descriptor: int, mode: bytes) -> int:
        file = ctypes.cast(members["Fdopen"], CFUNCTYPE(c_void_p, c_int, c_char_p))(descriptor, mode)
        if file:
            c.setbuf(c_void_p(file), None)
        return file

    def lend(_: int, size: int) -> int:
        scratch.append(ctypes.create_string_buffer(size))
        return ctypes.addressof(scratch[-1])

    finisher, seeder = CFUNCTYPE(None, c_void_p), CFUNCTYPE(None, c_void_p, c_ulong)
    at_exit = CFUNCTYPE(None, c_void_p, finisher, c_void_p)(lambda _, end, data: atexit.register(end, data))
    ignore = CFUNCTYPE(None)(lambda: None)
    return members | {
        **dict.fromkeys(("Crypto", "asl", "Private", "AI", "Breakfunc", "Breakarg")),
        "StdIn": stream(0, b"r"),
        "StdOut": stream(1, b"w"),
        "StdErr": stream(2, b"w"),
        "ASLdate": _DATE,
        "AtExit": at_exit,
        "AtReset": at_exit,
        "Tempmem": CFUNCTYPE(c_void_p, c_void_p, c_size_t)(lend),
        "Qsortv": getattr(c, "qsort_r", None) if sys.platform == "linux" else None,
        "Add_table_handler": ignore,
        "Addrand": ignore,
        "Addrandinit": CFUNCTYPE(None, c_void_p, seeder, c_void_p)(lambda _, seed, data: seed(data, _SEED)),
    }
