"""What the monitor answers, and to whom.

The page can stop a run and open models, so every request must come from this machine, from the
page itself, and with the secret token that is in the printed URL.
"""

import json
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from bottle import Bottle, HTTPError, request, response

from scalclust.errors import OptionError, ScalclustError
from scalclust.frame import is_in_memory
from scalclust.jobs.control import Control
from scalclust.web import facts, pages
from scalclust.web.end_notice import EndNotice
from scalclust.web.folder import Folder
from scalclust.web.report import report_page
from scalclust.web.settings_form import adjust, form_groups
from scalclust.web.state import Watcher

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Application:
    def __init__(
        self,
        control: Control,
        model_path: Path | None,
        end_notice: EndNotice,
        token: str,
        port: int,
    ) -> None:
        self.control = control
        self.end_notice = end_notice
        self.token = token
        self.hosts = {f"{name}:{port}" for name in ("127.0.0.1", "localhost")}
        self.watcher = Watcher(control, model_path, end_notice)
        self.folder = Folder(model_path)
        self.routes = routes = Bottle()
        routes.default_error_handler = _plain_error
        routes.install(_reporting_errors)
        routes.add_hook("before_request", self._admit)
        routes.get("/")(self._page)
        routes.get("/state")(self._state)
        routes.get("/models")(lambda: {"models": self.folder.models()})
        routes.get("/report")(self._report)
        routes.post("/settings")(self._change)
        routes.post("/<action:re:suspend|resume|stop>")(self._steer)

    def __call__(self, environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        def start_guarded(status: str, headers: list[tuple[str, str]], *error: Any) -> Any:
            guarded = _HEADERS | dict(headers)
            return start(status, list(guarded.items()), *error)

        return self.routes(environ, start_guarded)

    def _admit(self) -> None:
        """Host stops DNS rebinding, Origin stops other sites, and the token stops other users."""
        host = request.environ.get("HTTP_HOST")
        origin = request.environ.get("HTTP_ORIGIN", f"http://{host}")
        token = request.query.get("token", "").encode(errors="replace")
        is_local = host in self.hosts and origin == f"http://{host}"
        if not (is_local and secrets.compare_digest(token, self.token.encode())):
            raise HTTPError(403, "Refused. Open the whole URL that scalclust printed.")

    def _page(self) -> bytes:
        self.end_notice.expect_page()
        account = self.control.account()
        page = pages.render(
            "monitor",
            live=True,
            name=facts.source_name(account),
            method=account.algorithm.title,
            groups=form_groups(),
            has_database="dsn" in account.source,
            is_in_memory=is_in_memory(account.source),
            is_update=account.life.is_update,
        )
        return _sent(page)

    def _state(self) -> Iterator[bytes]:
        """A generator, so that the request counts as open until its answer has been written."""
        response.content_type = "application/json"
        with self.end_notice.listening(is_page="page" in request.query):
            if "wait" in request.query:
                self.end_notice.wait()
            state = self.watcher.state(request.query.get("model", type=int))
            if not state["ended"] and "page" in request.query:
                self.end_notice.expect_return()
            body = json.dumps(state).encode()
            response.content_length = len(body)
            yield body

    def _report(self) -> bytes:
        run = self.folder.open(request.query.getunicode("name", ""))
        if run is None:
            raise HTTPError(404, "There is no such model in the folder.")
        return _sent(report_page(run.account(), run.points()))

    def _change(self) -> dict[str, Any]:
        texts = request.json
        if not isinstance(texts, dict):
            raise OptionError("Send the settings as a JSON object.")
        adjust(self.control, texts)
        return self.watcher.status()

    def _steer(self, action: str) -> dict[str, Any]:
        if action == "stop":
            self.control.stop()
        else:
            self.control.paused = action == "suspend"
        return self.watcher.status()


def _sent(page: pages.Page) -> bytes:
    response.set_header("Content-Security-Policy", f"{page.policy}; frame-ancestors 'none'")
    return page.html


def _reporting_errors(route: Any) -> Any:
    def guarded(**parts: str) -> Any:
        try:
            return route(**parts)
        except ScalclustError as error:
            raise HTTPError(400, str(error)) from error

    return guarded


def _plain_error(error: HTTPError) -> bytes:
    response.content_type = "text/plain; charset=utf-8"
    return str(error.body).encode(errors="replace")
