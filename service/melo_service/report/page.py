"""Fills the page's template, and says which headers go with it."""

import base64
import hashlib
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from melo_engine.results import gravest_first
from melo_service.models import MODELS
from melo_service.report.estimates import estimates_tables
from melo_service.report.panels import sample_panel, settings
from melo_service.report.wording import level_text, plain_warning
from melo_service.schemas.jobs import Job

REFRESH_SECONDS = 2

_STYLE = files(__package__).joinpath("templates/report.css").read_text(encoding="utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()

REPORT_HEADERS: dict[str, str] = {
    # No `sandbox`: it would stop a live job's page from refreshing.
    "Content-Security-Policy": (
        f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; img-src data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Robots-Tag": "noindex",
}


def _moment(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"


_TEMPLATES = Environment(
    loader=PackageLoader("melo_service.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["moment"] = _moment


def render_problem(problem: Mapping[str, Any]) -> str:
    """The page that says why there is no report."""
    return _TEMPLATES.get_template("problem.html").render(problem=problem, style=Markup(_STYLE))


def render_report(job: Mapping[str, Any]) -> str:
    """The page for a parsed job document."""
    if job.get("result"):
        # The covariance is not shown, and can hold millions of numbers.
        job = {**job, "result": {**job["result"], "covariance": None}}
    parsed = Job.model_validate(job)
    parts: dict[str, object] = {}
    if result := parsed.result:
        report = MODELS[result.model].report
        parts = {
            "level": level_text(result),
            "warnings": [plain_warning(warning) for warning in gravest_first(result.warnings)],
            "estimates": estimates_tables(report.listed(result), report.labels),
            "leading": [figure for figure in report.leading(result) if figure],
            "figures": [figure for figure in report.figures(result) if figure],
            "diagnostics": [
                panel
                for panel in [*report.panels(result), sample_panel(result), settings(result)]
                if panel.facts
            ],
        }
    return _TEMPLATES.get_template("page.html").render(
        job=parsed,
        title=MODELS[parsed.model].report.title if parsed.model in MODELS else parsed.model,
        style=Markup(_STYLE),
        refresh_seconds=REFRESH_SECONDS,
        **parts,
    )
