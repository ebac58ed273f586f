"""Where each library keeps its tests or examples."""

import re
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Callable
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

Finder = Callable[[Path, Path], list[Path]]  # From the library's folder and one for downloads.


class Suite(NamedTuple):
    title: str
    host: str  # How the library reaches IPOPT.
    needs: tuple[str, ...]  # Modules; the first is the library.
    find: Finder

    def lacks(self) -> list[str]:
        program = ["the program ipopt"] if self.host == "Pyomo" and not shutil.which("ipopt") else []
        return [name for name in self.needs if not find_spec(name)] + program

    def files(self, downloads: Path) -> list[Path]:
        """Those that are not named test_* are scripts."""
        return self.find(Path(find_spec(self.needs[0]).origin).parent, downloads)

    def label(self) -> str:
        return f"{self.title} {metadata.version(metadata.packages_distributions()[self.needs[0]][0])}"


def _installed(pattern: str, mentioning: str = "") -> Finder:
    def find(library: Path, _: Path) -> list[Path]:
        found = sorted(library.glob(pattern))
        return [file for file in found if re.search(mentioning, file.read_text("utf-8", "replace"))]

    return find


def _csnlp(_: Path, downloads: Path) -> list[Path]:
    """Its wheel has no tests, and its source distribution has."""
    name = f"csnlp-{metadata.version('csnlp')}"
    if not (downloads / name).is_dir():
        pip = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--no-binary", "csnlp"]
        subprocess.run([*pip, "--dest", downloads, name.replace("-", "==")], check=True)
        with tarfile.open(downloads / f"{name}.tar.gz") as archive:
            archive.extractall(downloads, filter="data")
    return sorted((downloads / name / "tests").glob("test_*.py"))


def _do_mpc(*_: Path) -> list[Path]:
    """No distribution of it has its examples or its tests, so these are ours."""
    return [Path(__file__).with_name("test_do_mpc.py")]


SUITES = {
    "aerosandbox": Suite("AeroSandbox", "Opti", ("aerosandbox",), _installed("**/test_*.py", "[Oo]pti|fit")),
    "csnlp": Suite("csnlp", "nlpsol", ("csnlp", "parameterized"), _csnlp),
    "do-mpc": Suite("do-mpc", "nlpsol", ("do_mpc",), _do_mpc),
    "rockit": Suite("rockit", "Opti", ("rockit",), _installed("examples/*.py", "ipopt")),
    "cvxpy": Suite("CVXPY", "cyipopt", ("cvxpy", "cyipopt"), _installed("tests/nlp_tests/**/test_*.py")),
    "opty": Suite("opty", "cyipopt", ("opty", "cyipopt"), _installed("tests/test_*.py", "solve")),
    "dymos": Suite(
        "Dymos",
        "cyipopt",
        ("dymos", "pyoptsparse", "cyipopt"),
        _installed("examples/*/test/test_*.py", "'IPOPT'"),
    ),
    "parmest": Suite("parmest", "Pyomo", ("pyomo", "pandas"), _installed("contrib/parmest/tests/test_*.py")),
}
