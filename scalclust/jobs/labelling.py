"""The labelling pass, on this machine or on the run's Dask cluster."""

from typing import Any

from scalclust.kernels.machine import thread_limit
from scalclust.options import Options
from scalclust.progress import ProgressCallback
from scalclust.publish import write_labels
from scalclust.source import Source
from scalclust.store.run import Run
from scalclust.target import Target


def label_rows(
    run: Run,
    source: Source,
    target: Target,
    overwrite: bool,
    progress: ProgressCallback | None,
    options: Options,
) -> dict[str, Any]:
    with thread_limit(options.threads):
        return write_labels(run, source, target, overwrite=overwrite, progress=progress)
