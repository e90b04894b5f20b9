"""A TCP port that serves many peers from one thread."""

import contextlib
import selectors
import socket

from tracker.errors import InputError
from tracker.logs import log
from tracker.service.endpoints import keep_stream_alive
from tracker.service.streams import CHUNK, Chunk

_MOST_PEERS = 500


class TcpServer:
    def __init__(self, host: str, port: int, wait: float) -> None:
        self._wait = wait
        try:
            self._door = socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            )
        except OSError as error:
            raise InputError(f"cannot listen on TCP {host}:{port}: {error.strerror}") from None
        self._door.setblocking(False)
        self.address = f"{host}:{self._door.getsockname()[1]}"
        self._selector = selectors.DefaultSelector()
        self._peers: dict[socket.socket, str] = {}
        self._selector.register(self._door, selectors.EVENT_READ)

    def read(
        self,
    ) -> list[Chunk]:
        ready = {key.fileobj for key, _ in self._selector.select(self._wait)}
        found = []
        for peer in [peer for peer in self._peers if peer in ready]:
            data = b""
            with contextlib.suppress(OSError):
                data = peer.recv(CHUNK)
            found.append(Chunk(data, not data, peer, self._peers[peer], is_gone=not data))
            if not data:
                self._drop(peer)
        if self._door in ready:
            with contextlib.suppress(OSError):
                self._admit(*self._door.accept())
        return found

    def write(self, data: bytes) -> bool:
        """To every peer. One that has fallen behind is dropped, rather than served what is stale."""
        for peer in list(self._peers):
            with contextlib.suppress(OSError):
                if peer.send(data) == len(data):
                    continue
            self._drop(peer)
        return True

    def close(self) -> None:
        for each in (*self._peers, self._door):
            each.close()
        self._selector.close()

    def _admit(self, peer: socket.socket, address: tuple[str, ...]) -> None:
        if len(self._peers) >= _MOST_PEERS:
            log.warning("too many connections, so one was refused", limit=_MOST_PEERS)
            return peer.close()
        peer.setblocking(False)
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 8192)
        keep_stream_alive(peer)
        self._peers[peer] = address[0]
        self._selector.register(peer, selectors.EVENT_READ)
        return log.info("connected", peer=address[0])

    def _drop(self, peer: socket.socket) -> None:
        self._selector.unregister(peer)
        del self._peers[peer]
        peer.close()
