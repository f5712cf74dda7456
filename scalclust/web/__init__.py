"""The live monitor and the static report."""

from scalclust.web.report import write_report
from scalclust.web.serving import monitor, opening_seconds

__all__ = ["monitor", "opening_seconds", "write_report"]
