"""One run of the command, from its words to its exit code."""

import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any, TextIO

from ....result import Record, Status
from ...ipopt.log import IpoptLog
from ...ipopt.options import LOG_LEVEL
from ..nl import read_nl
from ..nl.records import CrossedBounds
from ..sol import objective_value, solve_message, write_sol
from .arguments import Arguments, Wanted, parse
from .logs import Log
from .report import ERROR, EXIT_CODES, as_json, print_duals, print_variables
from .solving import restated, solve_model


def run(words: Sequence[str], started: float | None = None) -> int:
    """`started` is the `perf_counter` from which max_time counts, if that is not now."""
    started = perf_counter() if started is None else started
    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning)
        warnings.showwarning = _show_warning
        return _exit_code(parse(words), started)


def _exit_code(arguments: Arguments, started: float) -> int:
    if arguments.options.notice:
        print(arguments.options.notice, file=sys.stderr)
    try:
        with ExitStack() as files:
            status = _solve(arguments, files, started)
    except (OSError, ValueError, ImportError) as error:
        print(f"sparsealm: error: {error}", file=sys.stderr)
        if arguments.as_ipopt and isinstance(error, CrossedBounds):  # No .sol file, and a sweep goes on.
            print("EXIT: Problem has inconsistent variable bounds or constraint sides.")
            return 0
        return ERROR
    except MemoryError:
        print(f"sparsealm: error: {arguments.model}: the model is too large for memory", file=sys.stderr)
        return ERROR
    except KeyboardInterrupt:
        print("sparsealm: interrupted", file=sys.stderr)
        return EXIT_CODES[Status.INTERRUPTED]
    return 0 if arguments.ampl else EXIT_CODES[status]  # Anything else tells AMPL not to read the .sol file.


def _solve(arguments: Arguments, files: ExitStack, started: float) -> Status:
    problem = restated(read_nl(arguments.model), arguments.options, arguments.as_ipopt)
    arguments.sensitivities.check(problem)
    # Opened first, so that a wrong path does not cost a solve.
    report = sys.stdout if arguments.json == "-" else _open(arguments.json, "--json", arguments, files)
    logs = _logs(arguments, files)

    def show(step: Record) -> None:
        for log in logs:
            log.step(replace(step, fun=objective_value(problem, step.fun)))

    for log in logs:
        log.begin(problem)
    result = solve_model(problem, arguments.options, show if logs else None, perf_counter() - started)
    wanted = (
        arguments.wanted & Wanted.SOL_FILE | Wanted.NO_SUMMARY if report is sys.stdout else arguments.wanted
    )
    for log in logs:
        if isinstance(log, IpoptLog) or Wanted.NO_SUMMARY not in wanted:
            log.end(replace(result, fun=objective_value(problem, result.fun)))
    if not (arguments.verbose or arguments.ampl or Wanted.NO_SUMMARY in wanted):  # AMPL prints it itself.
        print(solve_message(problem, result))
    if Wanted.VARIABLES in wanted:
        print_variables(problem, result)
    if Wanted.DUALS in wanted:
        print_duals(problem, result)
    suffixes, lines = arguments.sensitivities.answer(problem, result)
    if lines:
        print(*lines, sep="\n", file=sys.stderr if report is sys.stdout else sys.stdout)
    if report:
        print(as_json(problem, result), file=report)
    if Wanted.SOL_FILE in wanted:
        write_sol(arguments.model.with_suffix(".sol"), problem, result, arguments.as_ipopt, suffixes)
    return result.status


def _logs(arguments: Arguments, files: ExitStack) -> list[Log | IpoptLog]:
    options = arguments.options
    linear_solver = options.keywords.get("linear_solver", "auto")
    file = _open(options.output_file, "output_file", arguments, files)
    logs: list[Log | IpoptLog] = (
        [IpoptLog(file, linear_solver, options.file_level >= LOG_LEVEL)] if file else []
    )
    if arguments.json == "-":
        return logs
    if arguments.verbose:
        logs.append(IpoptLog(sys.stdout, linear_solver) if arguments.ipopt_log else Log())
    elif arguments.ipopt_log and options.silent:
        print()  # Pyomo warns of an empty log.
    elif arguments.ipopt_log and "print_level" in options.given:
        logs.append(IpoptLog(sys.stdout, linear_solver, has_steps=False))
    return logs


def _open(name: str | None, option: str, arguments: Arguments, files: ExitStack) -> TextIO | None:
    if not name:
        return None
    if Path(name).resolve() == arguments.model.resolve():
        raise ValueError(f"{option} would overwrite the model {arguments.model}")
    appends = option == "output_file" and arguments.options.file_append
    return files.enter_context(open(name, "a" if appends else "w", encoding="utf-8"))  # noqa: SIM115


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"sparsealm: warning: {message}", file=sys.stderr)
