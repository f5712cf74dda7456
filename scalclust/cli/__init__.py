"""The command line. Heavy modules are imported inside commands, so that --help is quick."""

import gc
import os

from scalclust.cli.terminal import prepare_for_locale


def main() -> None:
    prepare_for_locale()
    # The kernels have their own threads; those of BLAS would only spin beside them. BLAS reads
    # this as numpy loads, so it comes before any import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from scalclust.cli.commands import cli

    try:
        cli(prog_name="scalclust")
    finally:
        gc.freeze()  # spares the collector a walk over every module on the way out
