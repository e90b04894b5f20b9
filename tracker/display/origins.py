"""Which pages may use the viewer. Any site can aim a browser at it, even under a rebound name."""

import contextlib
import ipaddress
import re
import socket
from collections.abc import Awaitable, Callable, Iterable

from aiohttp import web

from tracker.display.web_api import PREFIX
from tracker.errors import InputError

_POLICY = "default-src 'self'; img-src 'self' blob:; base-uri 'none'; frame-ancestors 'none'"
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
    "Vary": "Origin",
}
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Origins:
    """The `allowed` ones may use the API, and nothing else. `hosts` are the viewer's other names."""

    def __init__(self, bound: str, hosts: Iterable[str], allowed: Iterable[str]) -> None:
        machine = socket.gethostname().lower()
        self._hosts = {"localhost", machine, f"{machine}.local", bound.lower(), *map(_checked_host, hosts)}
        self._allowed = set(map(_as_browsers_write, allowed))

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        origin = request.headers.get("Origin")
        is_own = not origin or origin.partition("://")[2] == request.host
        if not self._is_own_name(request.host):
            name = _name_in(request.host)
            raise web.HTTPForbidden(
                text=f"This viewer does not answer to that name. Give it --allow-host {name}"
            )
        if not (is_own or self._is_guest(request)):
            raise web.HTTPForbidden(
                text="Open this page by its address, not from another site. The API takes --allow-origin."
            )
        if request.method == "OPTIONS" and self._is_guest(request):
            asked = request.headers.get("Access-Control-Request-Headers", "")
            return web.Response(status=204, headers={"Access-Control-Allow-Headers": asked})
        return await handler(request)

    async def add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)
        if self._is_guest(request):
            response.headers["Access-Control-Allow-Origin"] = request.headers["Origin"]

    def _is_guest(self, request: web.Request) -> bool:
        return request.path.startswith(PREFIX) and request.headers.get("Origin") in self._allowed

    def _is_own_name(self, host: str) -> bool:
        with contextlib.suppress(ValueError):
            ipaddress.ip_address(_name_in(host))
            return True
        return _name_in(host) in self._hosts


def _name_in(host: str) -> str:
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0].lower().rstrip(".")


def _checked_host(host: str) -> str:
    if not re.fullmatch(r"[\w.-]+(:\d+)?", host, re.ASCII):
        raise InputError(f"--allow-host {host}: give one name, such as tracker.example.org")
    return _name_in(host)


def _as_browsers_write(origin: str) -> str:
    found = re.fullmatch(r"([a-z][a-z\d+.-]*)://([a-z\d._-]+|\[[\da-f:]+\])(:\d+)?/?", origin.lower())
    if not found:
        raise InputError(
            f"--allow-origin {origin}: give one scheme, host and port, such as http://localhost:3000"
        )
    is_usual = (found[1], found[3]) in (("http", ":80"), ("https", ":443"))
    return f"{found[1]}://{found[2]}{'' if is_usual else found[3] or ''}"
