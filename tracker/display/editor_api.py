"""The routes behind the site's editor. Each answer is worked out from its request, and nothing is stored."""

import asyncio
import base64
from collections.abc import Callable
from typing import TypeVar

import msgspec
from aiohttp import web

from tracker.errors import InputError
from tracker.files.floor_plan import ros_map, ros_plan
from tracker.files.site_edits import Edits, edit, parsed, site_without_files
from tracker.protocol import Json

MOST_BYTES = 64 << 20  # in a request
Request = TypeVar("Request")


class _Text(msgspec.Struct):
    text: str
    edits: Edits = msgspec.field(default_factory=Edits)


class _RosFiles(msgspec.Struct):
    description: bytes
    image: bytes


def editor_routes(first: Callable[[], Json]) -> list[web.RouteDef]:
    """`first` gives the `name` and the `text` of the site file to begin with, and its `plans`."""

    async def begin(_: web.Request) -> web.Response:
        return await _answer(first)

    def posted(path: str, kind: type[Request], work: Callable[[Request], Json]) -> web.RouteDef:
        async def handle(request: web.Request) -> web.Response:
            body = await request.read()
            return await _answer(lambda: work(msgspec.json.decode(body, type=kind)))

        return web.post(path, handle)

    return [
        web.get("/editor/site", begin),
        posted("/editor/read", _Text, _read),
        posted("/editor/edited", _Text, _edited),
        posted("/editor/ros-map", _RosFiles, _converted),
    ]


async def _answer(work: Callable[[], Json]) -> web.Response:
    try:
        body = await asyncio.to_thread(work)
    except (InputError, OSError, msgspec.DecodeError) as error:
        body = {"error": str(error)}
    code = 400 if "error" in body else 200
    return web.Response(body=msgspec.json.encode(body), status=code, content_type="application/json")


def _read(request: _Text) -> Json:
    document = parsed(request.text)
    return (
        dict(msgspec.to_builtins(site_without_files(document)))
        if document.get("sensors")
        else {"sensors": {}}
    )


def _edited(request: _Text) -> Json:
    edit(document := parsed(request.text), request.edits)
    return {"text": document.as_string()}


def _converted(request: _RosFiles) -> Json:
    plan = ros_plan(ros_map(request.description, "the YAML"), request.image)
    return {"image": base64.b64encode(plan.image).decode(), "extent": plan.extent}
