"""The command `sparsealm`: solves an .nl file for a person, or for AMPL and Pyomo."""

import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from time import perf_counter

from ...support.version import __version__

# Pyomo's newer interface takes a command for IPOPT only if `--version` begins so, on either stream.
_AS_IPOPT = "Ipopt 3.14.0 is the version whose options and files this command takes"


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command and returns its exit code."""
    started = perf_counter()
    if isinstance(sys.stdout, io.TextIOWrapper):  # A model's names may not fit the console's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if argv is None else argv
    if "--version" in words and not sys.stderr.isatty():
        print(_AS_IPOPT, file=sys.stderr, flush=True)
    if "--version" in words or "-v" in words:  # Pyomo waits only two seconds for this answer.
        print(f"sparsealm {__version__}\nkernels: {_kernels()}")
        return 0
    try:
        from .command.run import run
    except KeyboardInterrupt:  # On a small model, most of the time goes here.
        print("sparsealm: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    return run(words, started)


def _kernels() -> str:
    """Loading the kernels loads NumPy. A program is spared that wait if every one of them has been built."""
    if not (sys.stdout.isatty() or "numpy" in sys.modules or "SPARSEALM_KERNELS" in os.environ):
        sources = list((Path(__file__).parents[2] / "kernels" / "compiled").glob("*.pyx"))
        if sources and all(source.with_suffix(EXTENSION_SUFFIXES[0]).exists() for source in sources):
            return "compiled"
    from ...kernels import IMPLEMENTATION

    return IMPLEMENTATION
