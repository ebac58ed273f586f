"""The programs `ipopt` and `ipopt_sens`, which Pyomo and others look for and run."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from .changes import intercept, prepend, stays_on_ipopt

NAMES = ("ipopt", "ipopt_sens")
_BUILT_ON_IPOPT = ("ipopt_l1", "ipopt_sens_l1", "bonmin", "couenne")
_SUFFIX = ".exe" if os.name == "nt" else ""
_SCRIPT = "import sys\nsys.path[0] = {root!a}\nfrom _sparsealm_command import main\nsys.exit(main())\n"
_STREAMS = {"stdout", "stderr", "env", "universal_newlines", "text"}


def switch(changes: ExitStack) -> None:
    changes.callback(_tell_pyomo)
    prepend(changes, "PATH", _folder().name)
    _tell_pyomo()
    intercept(changes, subprocess.Popen, "__init__", _start)
    intercept(changes, subprocess, "run", _run)


@cache
def _folder() -> TemporaryDirectory[str]:
    """Has the command under IPOPT's names. It lasts until the exit, since solvers keep their paths."""
    folder = TemporaryDirectory(prefix="sparsealm-")
    for name in NAMES:
        program = Path(folder.name, name + _SUFFIX)
        if _SUFFIX:
            shutil.copy(
                shutil.which("sparsealm") or Path(sysconfig.get_path("scripts"), "sparsealm.exe"), program
            )
            continue
        script = program.with_suffix(".py")  # The command knows by this name that it stands in for IPOPT.
        script.write_text(_SCRIPT.format(root=str(Path(__file__).parents[2])))
        command = shlex.join([sys.executable, str(script)])
        program.write_bytes(os.fsencode(f'#!/bin/sh\nexec {command} "$@"\n'))
        program.chmod(0o755)
    return folder


def _tell_pyomo() -> None:
    """It remembers where it has found a program, or that it has not."""
    if common := sys.modules.get("pyomo.common"):
        for name in NAMES:
            common.Executable(name).rehash()


def _name(words: Any) -> str:
    """Of the program of a command line that is given word by word."""
    if isinstance(words, list | tuple) and words and isinstance(words[0], str | bytes | os.PathLike):
        return Path(os.fsdecode(words[0])).name.removesuffix(".exe")
    return ""


def _start(native: Callable[..., None], process: Any, args: Any, *others: Any, **keywords: Any) -> None:
    """The PATH is not enough: Pyomo and IDAES look in their own folders first, and scripts name a file."""
    if (name := _name(args)) in NAMES:
        args = [Path(_folder().name, name + _SUFFIX), *args[1:]]
    elif name in _BUILT_ON_IPOPT:
        stays_on_ipopt(f"the program {name}")
    native(process, args, *others, **keywords)


def _run(native: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Solves in this process where only the speed tells: Python takes longer to start than most solves."""
    words: Any = arguments[0] if len(arguments) == 1 else None
    streams: list[Any] = [keywords.get("stdout"), keywords.get("stderr")]
    if not (
        _name(words) in NAMES
        and "-AMPL" in words
        and {key for key, value in keywords.items() if value} <= _STREAMS
        and all(hasattr(stream, "encoding") for stream in streams)
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is not None  # Else Python could not put it back.
    ):
        return native(*arguments, **keywords)
    from ..interfaces.ampl.command.run import run

    with _as_process(words, keywords.get("env")), redirect_stdout(streams[0]), redirect_stderr(streams[1]):
        try:
            code: Any = run(sys.argv[1:])
        except SystemExit as ending:
            code = ending.code
    for stream in streams:
        stream.flush()
    return subprocess.CompletedProcess(words, code)


@contextmanager
def _as_process(words: Any, environment: Mapping[str, str] | None) -> Iterator[None]:
    """With another command line and environment. Ctrl-C reaches the caller too, as it would a parent."""
    interruptions = []

    def interrupt(*_: Any) -> None:
        interruptions.append(True)
        raise KeyboardInterrupt

    argv, own, handler = sys.argv, dict(os.environ), signal.signal(signal.SIGINT, interrupt)
    try:
        sys.argv = list(map(os.fsdecode, words))
        _become(own if environment is None else dict(environment))
        yield
    finally:
        sys.argv = argv
        _become(own)
        signal.signal(signal.SIGINT, handler)
    if interruptions:
        signal.raise_signal(signal.SIGINT)


def _become(environment: dict[str, str]) -> None:
    for name in os.environ.keys() - environment.keys():
        del os.environ[name]
    os.environ.update(environment.items() - os.environ.items())
