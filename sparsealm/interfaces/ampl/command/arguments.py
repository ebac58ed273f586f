"""The command line and the environment, read by the conventions of AMPL's solvers."""

import argparse
import math
import os
import re
import sys
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import fields
from enum import IntFlag
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin

from ....options import Options
from ...ipopt.names import IPOPT_NAMES
from ...ipopt.options import EFFECTS, Translation, is_ipopts_alone, translate
from . import sipopt
from .report import ERROR, EXIT_CODES

_DEFAULTS = {"verbose": True}  # Where the command differs from the library.
# IPOPT's defaults that would surprise someone who did not come from it.
_NOT_AS_IPOPT = {"option_file_name": "", "nlp_lower_bound_inf": -math.inf, "nlp_upper_bound_inf": math.inf}
_SYNONYMS = {"maxit": "max_iter", "outlev": "print_level"}
_COMMAND_OPTIONS = {
    "wantsol": "Without -AMPL, the sum of 1: write the .sol file; 2: print the variables; "
    "4: print the duals; 8: leave out the summary.",
    **sipopt.OPTIONS,
    **{name: f"The same as {meaning}." for name, meaning in _SYNONYMS.items()},
}

# `name=value` or `name value`. A value may stand in either kind of quotes, in which a doubled quote is one.
_ASSIGNMENT = re.compile(r"""([^\s=]+)\s*=?\s*(?:(["'])((?:(?!\2).|\2\2)*)\2|([^\s=]+(?!\S|\s*=)))?""")
_QUOTED_ASSIGNMENTS = re.compile(r"""(?<!\S)(?<!= )(["'])(\w+=.*?)\1""")
# Pyomo passes a path as one argument, unquoted whatever it holds.
_BARE_PATH = re.compile(r"""(option_file_name|output_file)=([^"'].*)""")


class Wanted(IntFlag):
    """The bits of `wantsol`."""

    SOL_FILE = 1
    VARIABLES = 2
    DUALS = 4
    NO_SUMMARY = 8


class Arguments(NamedTuple):
    model: Path
    json: str | None
    ampl: bool
    as_ipopt: bool  # The caller has shown that it means to run IPOPT.
    ipopt_log: bool  # It may mean to: Pyomo's newer interface shows nothing unless it has options.
    verbose: bool
    wanted: Wanted
    options: Translation
    sensitivities: sipopt.Request


def parse(words: Sequence[str]) -> Arguments:
    """Ends the process after --help or -=, and for a wrong command line."""
    parser = _parser()
    found = parser.parse_intermixed_args(words)
    ipopt_log = found.ampl and "sparsealm_options" not in os.environ
    try:
        given = dict(_assignments(found.options))
        as_ipopt = ipopt_log and _means_ipopt(given)
        if found.ampl:
            given = _inherited("ipopt_options" if as_ipopt else "sparsealm_options") | given
        wanted = _wanted(given.pop("wantsol", "1" if found.write_sol else "0"))
        ignored = [name for name in ("halt_on_ampl_error", *sipopt.IGNORED) if given.pop(name, None)]
        sensitivities = sipopt.Request.of({name: given.pop(name) for name in sipopt.OPTIONS if name in given})
        options = translate(given if as_ipopt else _NOT_AS_IPOPT | given)
    except (TypeError, ValueError) as error:
        parser.error(str(error))
    options.ignored += ignored
    return Arguments(
        _find_model(found.model),
        found.json,
        found.ampl,
        as_ipopt,
        ipopt_log,
        options.keywords.pop("verbose", _DEFAULTS["verbose"]),
        Wanted.SOL_FILE if found.ampl else wanted,
        options,
        sensitivities,
    )


def _means_ipopt(given: dict[str, str]) -> bool:
    """Settings that merely lie about, for runs of the real IPOPT, must not change a run of sparsealm."""
    if Path(sys.argv[0]).stem in ("ipopt", "ipopt_sens") or any(map(is_ipopts_alone, given, given.values())):
        return True
    try:  # Pyomo's older interface repeats its command line there, even an empty one; mostly under no name.
        return any(
            name in os.environ and _inherited(name) == given for name in ("ipopt_options", "None_options")
        )
    except ValueError:
        return False


def _inherited(variable: str) -> dict[str, str]:
    return dict(_assignments([_QUOTED_ASSIGNMENTS.sub(r"\2", os.environ.get(variable, ""))]))


def _assignments(words: Sequence[str]) -> Iterator[tuple[str, str]]:
    types = {option.name: option.type for option in fields(Options)}
    yield from ((path[1], path[2]) for word in words if (path := _BARE_PATH.fullmatch(word)))
    text = " ".join(word for word in words if not _BARE_PATH.fullmatch(word))
    for word, quote, quoted, bare in _ASSIGNMENT.findall(text):
        name = _SYNONYMS.get(word, word)
        is_known = name in types or name in IPOPT_NAMES or name in _COMMAND_OPTIONS
        if is_known and not (quote or bare or name == "option_file_name"):
            raise ValueError(f"{word} needs a value: {word}={_placeholder(types.get(name))}")
        yield name, bare or quoted.replace(2 * quote, quote)


def _wanted(text: str) -> Wanted:
    if not text.isdecimal() or int(text) > sum(Wanted):
        raise ValueError(f"wantsol must be an integer from 0 to {sum(Wanted)}, not {text!r}")
    return Wanted(int(text))


def _find_model(name: str) -> Path:
    """AMPL passes a stub, the name without its ending."""
    completed = Path(f"{name}.nl")
    return completed if not name.endswith(".nl") and completed.is_file() else Path(name)


def _placeholder(kind: Any) -> str:
    if get_origin(kind) is Literal:
        return "|".join(get_args(kind))
    names = {bool: "yes|no", int: "INTEGER", float: "NUMBER", type(None): "none"}
    return "|".join(names[part] for part in get_args(kind) or (kind,) if part in names and kind) or "VALUE"


class _ListOptions(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:
        docs = {option.name: option.metadata["doc"] for option in fields(Options)}
        docs |= {name: effect.doc for name, effect in EFFECTS.items()} | _COMMAND_OPTIONS
        width = max(map(len, docs))
        print(*(f"{name:<{width}}  {docs[name]}" for name in sorted(docs)), sep="\n")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sparsealm",
        usage="sparsealm model.nl [option=value ...] [--json FILE] [-s] [-AMPL]",
        description="Solves the nonlinear program in an AMPL .nl file.",
        epilog=_epilog(),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
        add_help=False,
    )
    add = parser.add_argument
    add("model", help="a text or binary .nl file; the ending may be left out")
    add("options", nargs="*", default=[], metavar="option=value", help="see below; or one of IPOPT's")
    add("-h", "--help", "-?", action="help", help="show this text")
    add("-=", dest="list", action=_ListOptions, nargs=0, help="list every option that has an effect")
    add("--json", metavar="FILE", help="write the result; with -, in place of the log")
    add("-AMPL", dest="ampl", action="store_true", help="read $sparsealm_options and write model.sol")
    add("-s", dest="write_sol", action="store_true", help="write model.sol, as wantsol=1 does")
    add("-e", action="store_true", help="AMPL's flag against echoing options, which are never echoed")
    add("-v", "--version", action="store_true", help="show the version")  # `main` answers it.
    return parser


def _epilog() -> str:
    lines = ["solver options:"]
    for option in fields(Options):
        default = _DEFAULTS.get(option.name, option.default)
        shown = ("no", "yes")[default] if isinstance(default, bool) else str(default).lower()
        text = f"{option.metadata['doc']} Default: {shown}."
        lines += [
            f"  {option.name}={_placeholder(option.type)}",
            textwrap.indent(textwrap.fill(text), " " * 6),
        ]
    codes = {code: str(status) for status, code in EXIT_CODES.items()}
    codes |= {ERROR: "a file could not be read or written, or a package is missing", 2: "wrong command line"}
    lines += ["", "exit codes (with -AMPL, 0 whenever the .sol file was written):"]
    return "\n".join(lines + [f"  {code:>3}  {meaning}" for code, meaning in sorted(codes.items())])
