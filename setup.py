"""Builds the kernels and the core. Where that fails, as without a compiler, NumPy and the sources serve."""

import os
import runpy
import sys
import time
import warnings
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from threading import Lock

import numpy as np
from Cython.Build import cythonize
from mypyc.build import mypycify
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,
}
# Python's own flags may stop short of vectorizing, and debugging symbols double the time to compile.
FLAGS = [] if os.name == "nt" else ["-O3", "-g0", "-fno-math-errno"]
# A new compiler's warning about generated code must not cost the core. GCC checks indentation even when
# silenced, and on so long a file that doubles its time.
NO_WARNINGS = [] if os.name == "nt" else ["-w", "-Wno-misleading-indentation"]
KERNELS = "sparsealm.kernels."
# pip also runs this file twice for the metadata alone, which should not wait for mypyc.
BUILDING = {"bdist_wheel", "build", "build_ext", "develop", "editable_wheel", "install"}
STARTED = time.time()


def kernels() -> list[Extension]:
    return [
        Extension(
            ".".join(path.with_suffix("").parts),
            [path.as_posix()],
            include_dirs=[np.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
            extra_compile_args=FLAGS,
        )
        for path in sorted(Path("sparsealm/kernels/compiled").glob("*.pyx"))
    ]


def core() -> list[Extension]:
    """Its time goes to calls and not to loops, so more optimisation only lengthens the build."""
    if os.environ.get("SPARSEALM_CORE") == "interpreted" or BUILDING.isdisjoint(sys.argv):
        return []
    compiled = runpy.run_path("sparsealm/support/compiled.py")
    arguments = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
    arguments += [f"--cache-dir={os.devnull}", *compiled["SOURCES"]]
    try:
        extensions = mypycify(arguments, opt_level="1", debug_level="0", group_name=compiled["GROUP"])
    except SystemExit:  # As when a new NumPy changes its annotations.
        warnings.warn("mypyc refused the core, which will run interpreted", stacklevel=1)
        return []
    for extension in extensions:
        extension.extra_compile_args = [flag for flag in extension.extra_compile_args if flag != "-Werror"]
        extension.extra_compile_args += NO_WARNINGS
    return extensions


class BuildWholeParts(build_ext):
    """Keeps all of the core or none, and all of the kernels or nothing: their modules need each other."""

    def initialize_options(self) -> None:
        super().initialize_options()
        self.parallel = os.cpu_count()
        self.failed: set[str] = set()
        self.cython = Lock()  # It has global state.

    def is_lost(self, extension: Extension) -> bool:
        needed = KERNELS if extension.name.startswith(KERNELS) else ""
        return any(name.startswith(needed) for name in self.failed)

    def build_extension(self, extension: Extension) -> None:
        if self.is_lost(extension):
            return
        if extension.sources[0].endswith(".pyx"):  # Only now, so that the core is being compiled meanwhile.
            with self.cython:
                (c,) = cythonize([extension], build_dir="build", compiler_directives=DIRECTIVES, quiet=True)
            extension.sources, extension.depends = c.sources, c.depends
            extension.include_dirs = c.include_dirs
        extension.depends = [*extension.depends, __file__]  # For the flags.
        try:
            super().build_extension(extension)
        except (BaseError, CCompilerError) as error:
            self.failed.add(extension.name)
            self.warn(f"{extension.name} was not built, so its part will run interpreted: {error}")

    def build_extensions(self) -> None:
        super().build_extensions()
        self.extensions = [extension for extension in self.extensions if not self.is_lost(extension)]

    def run(self) -> None:
        super().run()
        wanted = {Path(self.get_ext_filename(extension.name)) for extension in self.extensions}
        for root in (self.build_lib, ".") if self.inplace else (self.build_lib,):
            for path in list(Path(root, "sparsealm").rglob(f"*{EXTENSION_SUFFIXES[0]}")):
                if path.relative_to(root) not in wanted:  # Of a lost part, or of an earlier build.
                    path.unlink()
                elif root == ".":  # Up to date with the sources as they were read, even if not linked again.
                    os.utime(path, (STARTED, STARTED))


if __name__ == "__main__":
    extensions = [] if os.environ.get("SPARSEALM_KERNELS") == "numpy" else core() + kernels()
    setup(ext_modules=extensions, cmdclass={"build_ext": BuildWholeParts})
