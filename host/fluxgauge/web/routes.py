"""The page's addresses."""

import functools
import gzip
import importlib.util
import io
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flask import Flask, Response, abort, jsonify, redirect, render_template, request, send_file
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from fluxgauge_protocol.fields import MAX_TIME

from .. import __version__, instants
from ..errors import FluxgaugeError, InputError
from ..measurement import daylight, marks
from ..site.site_file import Site
from ..store.base import Store
from . import chart, drawing
from .guard import Guard, is_loopback
from .present import Watcher

_PARTS = ("alerts", "gauges", "target", "runs", "nodes")
_MOST_RUNS = 200  # that the chart is told of
_MOST_BYTES = 16 << 10
_HEADERS = {
    # Bokeh writes its own styles into the page.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
        "img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


@dataclass(frozen=True)
class Sources:
    site: Site
    store: Store
    watcher: Watcher
    chart: chart.Chart
    looked: Callable[[], None]  # is told whenever a browser asks
    busy: Callable[[], bool]  # whether the bridge needs the processor


@functools.cache
def _bokeh(packed: bool) -> bytes:
    """The scripts that its package carries. The package itself is slow to import, and not used."""
    spec = importlib.util.find_spec("bokeh")
    assert spec and spec.origin
    folder = Path(spec.origin).parent / "server" / "static" / "js"
    script = b"\n;".join((folder / f"{n}.min.js").read_bytes() for n in ("bokeh", "bokeh-api"))
    return gzip.compress(script, 5) if packed else script


def _text(message: str, status: int) -> Response:
    return Response(message, status, mimetype="text/plain")


def _guard(app: Flask, guard: Guard, site: Site) -> None:
    cookie = f"fluxgauge-{site.name}"

    @app.before_request
    def check() -> ResponseReturnValue | None:
        host = request.headers.get("Host", "")
        if not guard.knows_host(host):
            return _text("This page is not served under that name. Use its address.", 403)
        own = (None, f"http://{host}", f"https://{host}")
        foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if request.headers.get("Origin") not in own or (foreign and request.endpoint != "page"):
            return _text("Another web site may not use this page.", 403)
        given = request.cookies.get(cookie, ""), request.headers.get("Authorization", "")
        if request.endpoint in ("log_in", "static") or guard.admits(*given):
            return None
        return render_template("login.html", wrong=False), 401

    @app.post("/login")
    def log_in() -> ResponseReturnValue:
        if guard.token is None or not guard.is_token(request.form.get("token", "")):
            return render_template("login.html", wrong=True), 401
        answer = redirect("/", 303)
        answer.set_cookie(cookie, guard.cookie, 30 * 86_400, httponly=True, samesite="Strict")
        return answer

    @app.after_request
    def finish(answer: Response) -> Response:
        answer.headers.update(_HEADERS)
        answer.headers.setdefault("Cache-Control", "no-store")
        return answer

    @app.errorhandler(FluxgaugeError)
    def explain(error: FluxgaugeError) -> Response:
        return _text(str(error), 400 if isinstance(error, InputError) else 503)

    @app.errorhandler(HTTPException)
    def refuse(error: HTTPException) -> Response:
        return _text(f"{error.name}. {error.description}", error.code or 500)


def _views(app: Flask, sources: Sources) -> None:
    def shown() -> dict[str, Any]:
        sources.looked()
        present = sources.watcher.present()
        return {"now": present, "drawing": drawing.drawing(present)}

    @app.get("/")
    def page() -> str:
        return render_template("page.html", **shown(), season_ms=chart.SEASON_MS)

    @app.get("/now")
    def now() -> Response:
        values = shown()
        present = values["now"]
        runs = [run for run in present.runs if run.kind != marks.PROPOSED][-_MOST_RUNS:]
        ages = [one.age_ms for one in present.readings if one.age_ms is not None]
        return jsonify(
            time=present.time,
            busy=sources.busy(),
            newest=present.time - min(ages) if ages else None,
            parts={part: render_template(f"{part}.html", **values) for part in _PARTS},
            runs=[{"name": run.name, "start": run.start, "end": run.end} for run in runs],
        )

    @app.get("/chart")
    def lines() -> Response:
        start, end = (request.args.get(name, type=int) for name in ("start", "end"))
        if start is None or end is None or not 0 <= start < end <= MAX_TIME:
            raise InputError("Give start and end in Unix milliseconds.")
        if end - start > chart.LONGEST_MS:
            raise InputError(f"The chart shows at most {chart.LONGEST_MS // instants.DAY_MS} days.")
        found, as_recorded = sources.chart.lines(request.args.getlist("gauge"), start, end)
        lines = [{"gauge": name, **line} for name, line in found.items()]
        return jsonify(lines=lines, as_recorded=as_recorded)

    @app.get("/bokeh.js")
    def bokeh() -> Response:
        packed = request.accept_encodings["gzip"] > 0 and not is_loopback(request.remote_addr or "")
        answer = send_file(io.BytesIO(_bokeh(packed)), "text/javascript")
        answer.headers.update({"Cache-Control": "private, max-age=86400"})
        answer.headers.update({"Content-Encoding": "gzip"} if packed else {})
        return answer


def _runs(app: Flask, sources: Sources) -> None:
    reporting = threading.Lock()

    def given(key: str) -> str:
        body = request.get_json()  # which a form on another site cannot send
        value = body.get(key, "") if isinstance(body, dict) else None
        if not isinstance(value, str):
            raise InputError(f"The {key} must be text.")
        return value

    @app.post("/run/start")
    def start() -> Response:
        run = marks.Run(given("name"), marks.RUN, instants.now(), None, given("note"))
        run = marks.mark(sources.site, sources.store, run)
        sources.watcher.forget()
        return jsonify(run.described())

    @app.post("/run/stop")
    def stop() -> Response:
        run = marks.stop(sources.store, given("note"))
        sources.watcher.forget()
        return jsonify(run.described())

    @app.get("/report")
    def report() -> str:
        from ..report.run_page import run_page
        from ..runs.summary import measure_run

        # One at a time, so that threads are left for the page.
        if not reporting.acquire(timeout=20):
            abort(503, "Another report is being made. Try again.")
        try:
            return run_page([measure_run(sources.site, request.args.get("run", ""))])
        finally:
            reporting.release()


def application(sources: Sources, guard: Guard) -> Flask:
    app = Flask(__package__ or __name__)
    app.config["MAX_CONTENT_LENGTH"] = _MOST_BYTES
    app.jinja_options = {"trim_blocks": True, "lstrip_blocks": True}
    app.jinja_env.globals.update(
        site=sources.site,
        version=__version__,
        age=instants.age,
        iso=instants.iso,
        flux_text=drawing.flux_text,
        daylight_text=daylight.METHOD_TEXT.get,
        colours=drawing.COLOURS,
    )
    _guard(app, guard, sources.site)
    _views(app, sources)
    _runs(app, sources)
    return app
