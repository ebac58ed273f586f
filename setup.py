"""Builds the kernels and the core. Where that fails, as without a compiler, NumPy and the sources serve."""

import os
import runpy
import warnings
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from mypyc.build import mypycify
from setuptools import Extension, setup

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


def kernels() -> list[Extension]:
    sources = [
        Extension(
            ".".join(path.with_suffix("").parts),
            [path.as_posix()],
            include_dirs=[np.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
            extra_compile_args=FLAGS,
        )
        for path in sorted(Path("sparsealm/kernels/compiled").glob("*.pyx"))
    ]
    return cythonize(sources, build_dir="build", compiler_directives=DIRECTIVES, quiet=True)


def core() -> list[Extension]:
    """Its time goes to calls and not to loops, so more optimisation only lengthens the build."""
    if os.environ.get("SPARSEALM_CORE") == "interpreted":
        return []
    compiled = runpy.run_path("sparsealm/support/compiled.py")
    arguments = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
    arguments += map(os.path.relpath, compiled["SOURCES"])
    try:
        return mypycify(arguments, opt_level="1", debug_level="0", group_name=compiled["GROUP"])
    except SystemExit:  # As when a new NumPy changes its annotations.
        warnings.warn("mypyc refused the core, which will run interpreted", stacklevel=1)
        return []


extensions = core() + kernels()
for extension in extensions:
    extension.optional = True  # Set here because `cythonize` drops it.

setup(ext_modules=extensions, options={"build_ext": {"parallel": os.cpu_count()}})
