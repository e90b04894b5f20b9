"""The routes under /api that ask about the past. A question runs beside the map, and does not hold it up."""

import asyncio
import itertools
import math
import time
from collections.abc import Awaitable, Callable, Mapping

from aiohttp import web

from tracker.analysis.dwelling import time_in_zones
from tracker.analysis.selection import Selection, moment
from tracker.display.past import Past
from tracker.display.web_api import PREFIX, answer
from tracker.errors import InputError
from tracker.history.heat import heat_map
from tracker.history.reading import Span
from tracker.protocol import Json

_MOST_POINTS = 50_000
_MOST_VISITS = 50_000
_POINT_KEYS = "time", "x", "y", "z", "floor", "radius", "status", "seconds"
Query = Mapping[str, str]
Question = Callable[[Past, Span, Query], Json]


def history_routes(past: Past | None) -> list[web.RouteDef]:
    def handler(question: Question) -> Callable[[web.Request], Awaitable[web.Response]]:
        async def handle(request: web.Request) -> web.Response:
            if past is None:
                return answer({"error": "this viewer has no history: start it with --history"}, 404)
            try:
                return answer(
                    await asyncio.to_thread(question, past, _span(past, request.query), request.query)
                )
            except (InputError, ValueError) as error:
                return answer({"error": str(error)}, 400)

        return handle

    questions = {"path": _path, "visits": _visits, "heat": _heat}
    return [web.get(PREFIX + name, handler(question)) for name, question in questions.items()]


def _span(past: Past, query: Query) -> Span:
    since, until = (moment(query[key], key == "to") if key in query else None for key in ("from", "to"))
    selection = Selection(since, until)
    selection.date_by_end((past.history.span() or (0.0, time.time()))[1])
    if math.isnan(selection.since.seconds) or math.isnan(selection.until.seconds):
        raise InputError("from and to must be numbers or dates")
    return selection.since.seconds, selection.until.seconds


def _path(past: Past, span: Span, query: Query) -> Json:
    if "target" not in query:
        raise InputError("a path needs a target")
    rows, is_sampled = past.history.path(query["target"], span, _MOST_POINTS)
    points = [{key: value for key in _POINT_KEYS if (value := getattr(row, key)) is not None} for row in rows]
    return {"target": query["target"], "sampled": is_sampled, "points": points}


def _visits(past: Past, span: Span, query: Query) -> Json:
    visits = list(past.history.visits(span, query.get("target"), query.get("zone")))
    return {
        "totals": time_in_zones(visits),
        "visits": [each._asdict() for each in itertools.islice(visits, _MOST_VISITS)],
        "count": len(visits),
    }


def _heat(past: Past, span: Span, query: Query) -> Json:
    targets = [query["target"]] if "target" in query else past.targets
    return heat_map(past.history, targets, span, query.get("floor"))
