"""Pages with every script and style inline, under a policy that lets nothing else load or run.

A report is one file that works with no network. The policy names each script by its hash, so even
text from a user's table that slipped through as markup could not run.
"""

import base64
import hashlib
import importlib.util
import re
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from scalclust.errors import ScalclustError

if TYPE_CHECKING:
    import jinja2

_FOLDER = Path(__file__).parent
_LIBRARY_PLACE = b"<!-- chart library -->"
_SHARED_SCRIPTS = ("dom", "format", "charts", "convergence", "profiles")
_SCRIPTS = {
    "report": ("traits", "cards", "comparison", "map", "shares", "scores", "report"),
    "monitor": ("server", "progress", "outlook", "fill", "controls", "folder", "monitor"),
}
# Plotly adds a style sheet for its tile maps, which the policy would refuse with a console error,
# unless an element already has the sheet's id.
_UNUSED_SHEET = re.compile(rb'getElementById\("([0-9a-f]{64})"\)')


class Page(NamedTuple):
    html: bytes
    policy: str  # its Content-Security-Policy


def render(name: str, /, *, live: bool = False, **context: Any) -> Page:
    """Only a `live` page may talk to its server."""
    library = _chart_library()
    scripts = [_static(f"{each}.js") for each in (*_SHARED_SCRIPTS, *_SCRIPTS[name])]
    style = _static("page.css")
    rules = [
        "default-src 'none'",
        "script-src " + " ".join(map(_allowance, [library, *map(str.encode, scripts)])),
        # Plotly adds its own rules, one by one, to an empty style element.
        f"style-src {_allowance(style.encode())} {_allowance(b'')}",
        "img-src data:",
        "base-uri 'none'",
        "form-action 'none'",
        *(["connect-src 'self'"] if live else []),
    ]
    policy = "; ".join(rules)
    template = _templates().get_template(f"{name}.html")
    unused_sheets = [each.decode() for each in _UNUSED_SHEET.findall(library)]
    html = template.render(
        context, scripts=scripts, style=style, policy=policy, unused_sheets=unused_sheets
    )
    # As bytes, because passing megabytes through the template would take time from a run.
    before, after = html.encode(errors="replace").split(_LIBRARY_PLACE)
    return Page(b"".join([before, b"<script>", library, b"</script>", after]), policy)


@cache
def _templates() -> "jinja2.Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["count"] = "{:,}".format
    return environment


def _chart_library() -> bytes:
    """Plotly's script. Its Python package is slow to import, so it is only located."""
    spec = importlib.util.find_spec("plotly")
    script = spec and spec.origin and Path(spec.origin).parent / "package_data" / "plotly.min.js"
    if not script or not script.is_file():
        raise ScalclustError("The chart library is missing. Install it with `pip install plotly`.")
    return script.read_bytes().replace(b"\r\n", b"\n")  # as a browser hashes it


def _static(name: str) -> str:
    return (_FOLDER / "static" / name).read_text(encoding="utf-8")


def _allowance(source: bytes) -> str:
    digest = hashlib.sha256(source).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"
