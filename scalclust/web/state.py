"""What the live page is told. It reads only what `Control` lets another thread read."""

import shlex
import threading
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from scalclust.engine.glimpse import Glimpse
from scalclust.jobs.control import Control
from scalclust.store.account import Account
from scalclust.web.charts import final_model, outcome, scan_charts
from scalclust.web.end_notice import EndNotice
from scalclust.web.leading_model import leading_model
from scalclust.web.placement import place
from scalclust.web.rerun_command import rerun_command
from scalclust.web.settings_form import form_values

# Of one core. Charts that are costly to prepare are refreshed less often.
_TIME_SHARE = 0.01


class Watcher:
    def __init__(self, control: Control, model_path: Path | None, end_notice: EndNotice) -> None:
        self._control = control
        self._model_path = model_path
        self._end_notice = end_notice
        self._lock = threading.Lock()  # each request has its own thread
        self._glimpse: Glimpse | None = None
        self._charts: dict[int, dict[str, Any]] = {}  # of that glimpse, by model
        self._fresh_until = 0.0
        self._leading = 0  # the index of the best model
        self._ranked_until = 0.0  # ranking costs more than charts do, so it is done less often

    def status(self) -> dict[str, Any]:
        """The part that is cheap to make."""
        control, path = self._control, self._model_path
        ended = self._end_notice.has_come
        account = control.account()
        progress, options = control.progress, control.options
        return {
            "time": time.monotonic(),
            "ended": ended,
            "phase": self._phase(account, ended),
            "progress": progress and asdict(progress),
            "settings": form_values(options),
            "repeat": rerun_command(account, options, path),
            "saved_as": path and path.name,
            "resume": path and shlex.join(["scalclust", "resume", str(path)]),
        }

    def state(self, model: int | None) -> dict[str, Any]:
        """With the charts of one of the models that follow the scan, by default the best."""
        status = self.status()
        account = self._control.account()
        if status["ended"] and model is None:
            model = self._followed_with_k_of(account)
        with self._lock:
            charts = self._charts_of(model, must_be_latest=status["phase"] != "scanning")
        final = None
        if status["ended"] and not self._end_notice.failed and account.result:
            placement = place(account.predictor, self._control.points(), account.tally.rows_used)
            final = final_model(account.predictor, placement.cluster_counts)
            final |= outcome(account.result)
        return {**status, "algorithm": account.options.algorithm, "charts": charts, "final": final}

    def _followed_with_k_of(self, account: Account) -> int | None:
        """The model that followed the scan with the k that was kept."""
        glimpse = self._control.glimpse
        ks = glimpse.history[-1]["k"] if glimpse else []
        k = len(account.result.ids) if account.result else None
        return ks.index(k) if k in ks else None

    def _phase(self, account: Account, ended: bool) -> str:
        control = self._control
        if ended:
            return "failed" if self._end_notice.failed else account.life.status.value
        if control.stopping:
            return "stopping"
        if control.progress and control.progress.phase != "scanning":
            return "labelling" if account.target and not control.is_working else "fitting"
        return "paused" if control.paused else "scanning"

    def _charts_of(self, model: int | None, must_be_latest: bool) -> dict[str, Any] | None:
        if must_be_latest or time.monotonic() >= self._fresh_until:
            self._catch_up(must_be_latest)
        glimpse = self._glimpse
        if glimpse is None:
            return None
        index = model if model is not None and 0 <= model < len(glimpse.models) else self._leading
        if index not in self._charts:
            began = time.thread_time()
            self._charts[index] = scan_charts(glimpse, index) | {"leading": self._leading}
            spent = time.thread_time() - began
            self._fresh_until = time.monotonic() + spent / _TIME_SHARE
        return self._charts[index]

    def _catch_up(self, must_be_latest: bool) -> None:
        latest = self._control.glimpse
        if latest and latest.models and latest is not self._glimpse:
            self._glimpse = latest
            self._charts = {}
            self._rank(latest, must_be_latest)

    def _rank(self, glimpse: Glimpse, must_be_latest: bool) -> None:
        is_lost = self._leading >= len(glimpse.models)
        if must_be_latest or is_lost or time.monotonic() >= self._ranked_until:
            began = time.thread_time()
            self._leading = leading_model(glimpse, self._control.account())
            spent = time.thread_time() - began
            self._ranked_until = time.monotonic() + spent / _TIME_SHARE
