"""What the live page is told. It reads only what `Control` lets another thread read."""

import shlex
import threading
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from scalclust.engine.loop import Glimpse
from scalclust.jobs.control import Control
from scalclust.web import charts as chart_data
from scalclust.web.end_notice import EndNotice
from scalclust.web.history import convergence
from scalclust.web.placement import place
from scalclust.web.rerun_command import repetition
from scalclust.web.settings_form import form_values

# Of one core. Charts that are costly to prepare are refreshed less often.
_TIME_SHARE = 0.01


class Watcher:
    def __init__(self, control: Control, model_path: Path | None, end_notice: EndNotice) -> None:
        assert control.run is not None
        self._control, self._run = control, control.run
        self._model_path, self._end_notice = model_path, end_notice
        self._lock = threading.Lock()
        self._charts: dict[int, dict[str, Any]] = {}  # by model, all of one fill
        self._fill: Glimpse | None = None
        self._fresh_until = 0.0

    def status(self) -> dict[str, Any]:
        """The part that is cheap to make."""
        control, run, path = self._control, self._run, self._model_path
        ended, progress, options = self._end_notice.has_come, control.progress, control.options
        return {
            "time": time.monotonic(),
            "ended": ended,
            "phase": self._phase(ended),
            "progress": progress and asdict(progress),
            "settings": form_values(options),
            "repeat": repetition(run, options, path),
            "saved_as": path and path.name,
            "resume": path and shlex.join(["scalclust", "resume", str(path)]),
        }

    def state(self, model: int | None) -> dict[str, Any]:
        status = self.status()
        with self._lock:
            charts = self._charts_of(model, must_be_latest=status["phase"] != "scanning")
        final, run = None, self._run
        # The job has finished with the run, so all of it may be read.
        if status["ended"] and not self._end_notice.failed and run.result:
            final = chart_data.final_model(run.result, place(run).cluster_counts)
        return {**status, "algorithm": run.options.algorithm, "charts": charts, "final": final}

    def _phase(self, ended: bool) -> str:
        control, run = self._control, self._run
        if ended:
            return "failed" if self._end_notice.failed else run.status
        if control.stopping:
            return "stopping"
        if control.progress and control.progress.phase != "scanning":
            return "labelling" if run.target and not control.is_working else "fitting"
        return "paused" if control.paused else "scanning"

    def _charts_of(self, model: int | None, must_be_latest: bool) -> dict[str, Any] | None:
        if must_be_latest or time.monotonic() >= self._fresh_until:
            self._catch_up()
        if self._fill is None:
            return None
        glimpse, history = self._fill, self._fill.history
        ks = history[-1]["k"]
        index = model if model is not None and 0 <= model < len(ks) else len(ks) // 2
        if index not in self._charts:
            began = time.thread_time()
            self._charts[index] = {
                "fill": history[-1]["fill"],
                "ks": ks,
                "model": index,
                "convergence": convergence(history, ks[index], ks[:index].count(ks[index])),
                "buffer": chart_data.buffer_use(glimpse),
                **chart_data.followed_model(glimpse, index, history[-1]["rows"]),
            }
            self._fresh_until = time.monotonic() + (time.thread_time() - began) / _TIME_SHARE
        return self._charts[index]

    def _catch_up(self) -> None:
        glimpse = self._run.engine.glimpse
        if glimpse and glimpse.models and glimpse is not self._fill:
            self._fill, self._charts = glimpse, {}
