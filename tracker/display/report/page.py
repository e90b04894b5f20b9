"""The report as one page of HTML, which needs no other file and runs no script."""

import datetime
import math
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tracker.analysis.acceptance import ALLOWED_BEYOND, ERROR, FLOOR, RADIUS, Acceptance, X, Y
from tracker.display.report.figures import distribution_figure, plan_figure, plan_key
from tracker.display.report.findings import findings
from tracker.display.terminal import percent
from tracker.logs import printable
from tracker.site.storeys import floor_numbers

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_FIRST_DATE = 1e9
_KEY = "for 95% in each square. ▲ is a sensor. The axes are in metres."
_LISTED = 30  # targets


class Brief(NamedTuple):
    """What was asked for."""

    title: str
    files: list[str]
    reference: str | None  # what the errors are measured against, in words
    is_route: bool
    within: float | None


def verdict(run: Acceptance, brief: Brief) -> tuple[str, str]:
    """A word, and a sentence."""
    if not run.scored:
        return "No verdict", "Nothing says where the targets really were, so their errors are not known."
    usual = f"95% of the track's errors are within {np.quantile(run.sample[:, ERROR], 0.95):.2f} m"
    if brief.within is None:
        return "No verdict", f"{usual}. No limit was given to judge that by."
    met = f"{percent(1 - run.beyond / run.scored)} of the track's errors are within {brief.within:g} m"
    return "Passed" if run.passes else "Failed", f"{met}, and {1 - ALLOWED_BEYOND:.0%} must be."


def report_page(run: Acceptance, brief: Brief) -> str:
    word, sentence = verdict(run, brief)
    style = Path(__file__).with_name("report.css").read_text()
    head = (
        f'<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>Positioning report: {_safe(brief.title)}</title><style>{style}</style>"
    )
    body = [
        f"<h1>Positioning report: {_safe(brief.title)}</h1>",
        f'<p class="quiet">{_safe(_scope(run, brief))}</p>',
        f'<p class="verdict {word.split()[0].lower()}"><b>{word}</b> {sentence}</p>',
        _headline(run, brief),
        *_notes(run, brief),
        _section("Findings", _findings(run, brief)),
        *_by_place(run, brief),
        _section("Availability and rate", _targets(run)),
        _section("Sensors", _sensors(run), may_break=True),
    ]
    return "\n".join(
        ["<!doctype html>", '<html lang="en">', f"<head>{head}</head>", "<body>", *body, "</body></html>\n"]
    )


def _scope(run: Acceptance, brief: Brief) -> str:
    began, ended = run.span
    when = ""
    if _FIRST_DATE < began < 100 * _FIRST_DATE:
        when = f" from {datetime.datetime.fromtimestamp(began, datetime.UTC):%Y-%m-%d %H:%M} UTC"
    length = datetime.timedelta(seconds=round(min(ended - began, 1e12)))
    counts = f"{len(run.paces)} target{'s' * (len(run.paces) != 1)} and {len(run.site.sensors)} sensors"
    taught = ", with a map of errors" if run.site.error_map_content else ""
    return f"{', '.join(brief.files)}: a run of {length}{when}, with {counts}{taught}."


def _headline(run: Acceptance, brief: Brief) -> str:
    paces = [each for each in run.paces.values() if each.seconds]
    facts: dict[str, str | None] = {}
    if run.scored:
        errors = run.sample[:, ERROR]
        facts["Median error"] = f"{np.median(errors):.2f} m"
        facts["95% of errors within"] = f"{np.quantile(errors, 0.95):.2f} m"
    if run.scored and not brief.is_route:
        facts["Radius held"] = percent(run.held / run.scored)
    facts["Median 95% radius"] = f"{np.median(run.sample[:, RADIUS]):.2f} m"
    if paces:
        facts["Available"] = percent(
            np.average([each.available for each in paces], weights=[each.seconds for each in paces])
        )
        facts["Fixes a second, each"] = f"{np.median([each.rate for each in paces]):.3g}"
    return (
        "<dl>"
        + "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in facts.items())
        + "</dl>"
    )


def _notes(run: Acceptance, brief: Brief) -> Iterator[str]:
    if run.scored:
        text = f"Errors are horizontal, of {run.scored:,} live track positions against {brief.reference}."
        if brief.is_route:
            text += " That is itself about half a metre off, which counts in every error here."
        text += f" A further {run.unscored:,} fixes had no track." * bool(run.unscored)
        text += " Each position states a radius, which should hold the truth 95% of the time."
        text += " A route is too rough to check that." * brief.is_route
    else:
        text = "The radius is the tracker's own estimate of its error, and nothing here has checked it."
        text += " Some errors look just like a move, and only a true path or a route can show those."
    yield f'<p class="quiet">{text}</p>'


def _findings(run: Acceptance, brief: Brief) -> str:
    listed = findings(run, brief.within, brief.is_route)
    items = [f"<li><b>{_safe(found)}</b> {_safe(advice)}</li>" for found, advice in listed]
    return f"<ol>{''.join(items)}</ol>" if items else "<p>Nothing was found that needs attention.</p>"


def _by_place(run: Acceptance, brief: Brief) -> Iterator[str]:
    name = "Error" if run.scored else "Stated radius"
    sizes = run.sample[:, ERROR if run.scored else RADIUS]
    within = brief.within if run.scored else None
    limit = within or float(f"{max(np.quantile(sizes, 0.95), 1e-3):.2g}")
    for floor, number in floor_numbers(run.site).items():
        is_own = run.sample[:, FLOOR] == number
        if is_own.any() and (floor is not None or not run.site.floors):
            figure = plan_figure(run.site, floor, run.sample[is_own][:, [X, Y]], sizes[is_own], limit)
            key = f'<p class="key">{plan_key(limit)}<span>{_KEY}</span></p>'
            yield _section(f"{name} by place" + (f", floor {floor}" if floor else ""), figure + key)
    yield _section(f"{name}: the share that is below", distribution_figure(sizes, within, name))


def _targets(run: Acceptance) -> str:
    ranked = sorted(run.paces.items(), key=lambda each: (np.nan_to_num(each[1].available), each[0]))
    rows = [
        (name, f"{pace.fixes:,}", _number(pace.rate, ".3g"), _number(pace.available, ".1%"))
        for name, pace in ranked[:_LISTED]
    ]
    note = "A target is available while it has a good track that is not overdue."
    note += f" These are the {_LISTED} worst of {len(ranked)}." * (len(ranked) > _LISTED)
    return _table(("Target", "Fixes", "A second", "Available"), rows) + f'<p class="quiet">{note}</p>'


def _sensors(run: Acceptance) -> str:
    rows = []
    for name, sensor in run.status["sensors"].items():
        count = sensor["ranges"]
        state = {"waiting": "ok"}.get(sensor["state"], sensor["state"]) if count else "never heard"
        low, middle, high = np.quantile(run.residuals.get(name, [math.nan]), [0.16, 0.5, 0.84])
        excluded = _number(sensor["excluded"] / count if count else math.nan, ".1%")
        rows.append(
            (name, state, f"{count:,}", excluded, _number(middle, "+z.2f"), _number((high - low) / 2, ".2f"))
        )
    note = "Bias and spread are of each sensor's ranges against the fitted positions."
    header = "Sensor", "State at the end", "Ranges", "Excluded", "Bias, m", "Spread, m"
    return _table(header, rows) + f'<p class="quiet">{note}</p>'


def _section(title: str, content: str, may_break: bool = False) -> str:
    kind = "long" if may_break else "whole"
    return f'<section class="{kind}"><h2>{_safe(title)}</h2>{content}</section>'


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{each}</th>" for each in header)
    body = "".join("<tr>" + "".join(f"<td>{_safe(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _number(value: float, form: str) -> str:
    return "–" if math.isnan(value) else format(value, form)


def _safe(text: str) -> str:
    return escape(printable(text))
