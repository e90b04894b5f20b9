"""Binding and connecting, with errors that say what is wrong."""

import contextlib
import errno
import ipaddress
import socket as sockets
import time

import zmq

from tracker.errors import InputError

_PROBES = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3}


def bind(socket: zmq.Socket[bytes], endpoint: str) -> str:
    """Returns the endpoint as bound, so that a port of `*` can be told to others."""
    try:
        if endpoint.startswith("ipc://") and _is_served(endpoint.removeprefix("ipc://")):
            raise zmq.ZMQError(errno.EADDRINUSE)  # ZeroMQ would take the path from its owner
        socket.ipv6 = "[" in endpoint
        socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except zmq.ZMQError as error:
        raise _explained("bind", endpoint, error) from None
    return str(socket.getsockopt_string(zmq.LAST_ENDPOINT))


def rebind(socket: zmq.Socket[bytes], endpoint: str) -> None:
    """Drops every connection that was made to the endpoint. The port is freed by ZeroMQ's own thread."""
    socket.unbind(endpoint)
    for _ in range(200):
        with contextlib.suppress(zmq.ZMQError):
            socket.bind(endpoint)
            return
        socket.getsockopt(zmq.EVENTS)
        time.sleep(0.005)
    raise OSError(f"cannot bind {endpoint} again")


def connect(socket: zmq.Socket[bytes], endpoint: str) -> None:
    try:
        socket.ipv6 = "[" in endpoint
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise _explained("connect to", endpoint, error) from None


def keep_alive(socket: zmq.Socket[bytes]) -> None:
    """A peer that loses power never closes its connection; without probes it is never redialled."""
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = _PROBES.values()


def beat(socket: zmq.Socket[bytes]) -> None:
    """For a sender: a link that does not answer for a second and a half is dropped, with its stale messages.

    libzmq aborts the process if that happens while the receive queue is full, so this one has no limit.
    """
    socket.heartbeat_ivl, socket.heartbeat_timeout, socket.heartbeat_ttl, socket.rcvhwm = 500, 1500, 0, 0


def probe(socket: zmq.Socket[bytes]) -> None:
    """For a receiver, whose queue may fill: it sends heartbeats, but only TCP waits for their receipt."""
    socket.heartbeat_ivl, socket.heartbeat_timeout, socket.heartbeat_ttl, socket.tcp_maxrt = 500, 0, 0, 2000


def keep_stream_alive(stream: sockets.socket) -> None:
    stream.setsockopt(sockets.SOL_SOCKET, sockets.SO_KEEPALIVE, 1)
    for option, value in _PROBES.items():
        if hasattr(sockets, option):
            stream.setsockopt(sockets.IPPROTO_TCP, getattr(sockets, option), value)


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def is_local(endpoint: str) -> bool:
    transport, _, address = endpoint.partition("://")
    return transport in ("ipc", "inproc") or is_loopback(address.rpartition(":")[0])


def host_and_port(address: str) -> tuple[str, int]:
    """From `HOST:PORT`, or a bare port on loopback."""
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 65536):
        raise InputError(f"{address!r} is neither PORT nor HOST:PORT")
    return host.strip("[]") or "127.0.0.1", int(port)


def http_url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def _is_served(path: str) -> bool:
    if not hasattr(sockets, "AF_UNIX"):
        return False
    with sockets.socket(sockets.AF_UNIX) as probe:
        return probe.connect_ex(path) == 0


def _explained(action: str, endpoint: str, error: zmq.ZMQError) -> InputError:
    if error.errno == errno.EADDRINUSE:
        return InputError(
            f"cannot {action} {endpoint}: the address is already in use. Is another tracker running?"
        )
    return InputError(
        f"cannot {action} {endpoint}: {zmq.strerror(error.errno or 0)}. Endpoints look like tcp://127.0.0.1:5556"
    )
