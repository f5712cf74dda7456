"""The command line. Heavy modules are imported inside commands, so that --help is quick."""

import os


def main() -> None:
    # The kernels have their own threads; those of BLAS would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from scalclust.cli.commands import cli

    cli(prog_name="scalclust")
