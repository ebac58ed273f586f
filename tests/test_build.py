"""What setup.py leaves behind, on a toy package, and which form of the core is then used."""

import os
import runpy
import shutil
import subprocess
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest

from sparsealm import Problem, kernels, solve
from sparsealm.support import compiled

ROOT = Path(__file__).parents[1]
SUFFIX = EXTENSION_SUFFIXES[0]
CORE = {"sparsealm.core__mypyc", "sparsealm.step.filter"}
KERNELS = {"sparsealm.kernels.arrays", "sparsealm.kernels.sparse"}
BUILD = """
import runpy, sys
from setuptools import Extension, setup
command = runpy.run_path(sys.argv[1])["BuildWholeParts"]
extensions = [Extension(name, [f"{name}.c"]) for name in sys.argv[2:]]
setup(packages=[], ext_modules=extensions, cmdclass={"build_ext": command}, script_args=["build_ext", "-i"])
"""


@pytest.mark.skipif(not kernels.COMPILED, reason="needs a compiler")
@pytest.mark.parametrize(
    ("broken", "kept"),
    [(None, CORE | KERNELS), ("sparsealm.step.filter", KERNELS), ("sparsealm.kernels.sparse", set())],
)
def test_a_part_is_built_whole_or_not_at_all(tmp_path, broken, kept):
    builder = ROOT / ".venv/builder/bin/python"
    if not builder.exists():
        pytest.skip("needs the environment that make builds in")
    for name in CORE | KERNELS | {"sparsealm.step.dropped"}:
        (tmp_path / f"{name}.c").write_text("#error" if name == broken else "int toy;")
        earlier = tmp_path / f"{name.replace('.', '/')}{SUFFIX}"
        earlier.parent.mkdir(parents=True, exist_ok=True)
        earlier.touch()
    subprocess.run(
        [builder, "-c", BUILD, ROOT / "setup.py", *sorted(CORE | KERNELS)], cwd=tmp_path, check=True
    )
    for folder in (tmp_path, *tmp_path.glob("build/lib*")):
        found = {path.relative_to(folder) for path in folder.glob(f"sparsealm/**/*{SUFFIX}")}
        assert found == {Path(name.replace(".", "/") + SUFFIX) for name in kept}


@pytest.mark.parametrize(
    ("in_a_checkout", "edited", "in_use"), [(True, False, True), (True, True, False), (False, True, True)]
)
def test_a_checkout_edited_since_the_build_runs_interpreted(
    tmp_path, monkeypatch, in_a_checkout, edited, in_use
):
    monkeypatch.delenv("SPARSEALM_CORE", raising=False)
    monkeypatch.delenv("SPARSEALM_KERNELS", raising=False)
    monkeypatch.setattr(sys, "path_importer_cache", sys.path_importer_cache.copy())
    package = tmp_path / "sparsealm"
    shutil.copytree(compiled.PACKAGE, package, ignore=shutil.ignore_patterns(f"*{SUFFIX}", "__pycache__"))
    if in_a_checkout:
        (tmp_path / "setup.py").touch()
    (library := package / f"core__mypyc{SUFFIX}").touch()
    if edited:
        os.utime(package / "step/filter.py", (library.stat().st_mtime + 1,) * 2)
    assert runpy.run_path(str(package / "support/compiled.py"))["IN_USE"] == in_use


def test_the_log_names_the_form_of_the_core_that_runs(capsys):
    solve(Problem(lambda x: x @ x, [1.0]), verbose=True)
    loader = sys.modules["sparsealm.step.stepper"].__spec__.origin
    core = "interpreted" if loader.endswith(".py") else "compiled"
    assert (
        capsys.readouterr().out.splitlines()[0].endswith(f"; kernels: {kernels.IMPLEMENTATION}; core: {core}")
    )
