"""Builds the Cython kernels. Everything else is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("scalclust_ext")
# `make sanitize` sets this.
SANITIZE = ["-O1", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-fno-wrapv"]
extra = SANITIZE if os.environ.get("SCALCLUST_SANITIZE") else ["-g0"]

setup(
    ext_modules=cythonize(
        [
            Extension(
                f"scalclust_ext.{source.stem}",
                [str(source)],
                include_dirs=[str(KERNELS)],
                depends=[str(header) for header in KERNELS.glob("*.h")],
                extra_compile_args=["-O3", "-Wno-psabi", *extra],
                extra_link_args=extra,
            )
            for source in sorted(KERNELS.glob("*.pyx"))
        ],
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
