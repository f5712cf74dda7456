"""The live monitor and the static report."""

from scalclust.web.report import write_report
from scalclust.web.serving import monitor

__all__ = ["monitor", "write_report"]
