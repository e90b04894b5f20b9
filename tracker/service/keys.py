"""ZeroMQ CURVE: making keys, and putting them on sockets."""

import contextlib
import os
import threading
from collections.abc import Callable
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from tracker.errors import InputError

KeyFile = str | os.PathLike[str]
_DOMAIN = "tracker"
_HANDSHAKE_MS = 2000  # also the time after which a refused client tries again


def make_keys(folder: Path, name: str) -> tuple[Path, Path]:
    """Write NAME.key, which is public, and NAME.key_secret, which only its owner can read."""
    public, secret = folder / f"{name}.key", folder / f"{name}.key_secret"
    if not name or Path(name).name != name:
        raise InputError(f"{name!r} cannot be a file's name")
    for path in (public, secret):
        if path.exists():
            raise InputError(f"{path} exists already, and a key is never overwritten")
    folder.mkdir(parents=True, exist_ok=True)
    secret.touch(0o600, exist_ok=False)
    zmq.auth.create_certificates(folder, name)
    return public, secret


def secure_client(socket: zmq.Socket[bytes], key: KeyFile | None, server_key: KeyFile | None) -> None:
    if key is not None and server_key is not None:
        socket.curve_publickey, socket.curve_secretkey = _pair(key)
        socket.curve_serverkey = _load(server_key)[0]
    elif key is not None or server_key is not None:
        raise InputError("a client needs both its own secret key and the server's public key")


class Gate:
    """Admits only the clients whose public keys are in the folder `allowed`. Make it before binding.

    It answers ZeroMQ's authentication requests (RFC 27) on a thread that ends with the sockets' context.
    """

    def __init__(
        self,
        sockets: list[zmq.Socket[bytes]],
        key: Path,
        allowed: Path,
        on_refusal: Callable[[str, str], None],
    ) -> None:
        public, secret = _pair(key)
        self._folder, self._keys, self._on_refusal = allowed, set[bytes](), on_refusal
        self.reload()
        if self.error or not self._keys:
            raise InputError(self.error or f"{allowed} holds no client's .key file, so nobody could connect")
        requests = sockets[0].context.socket(zmq.REP)
        requests.linger = 0
        requests.bind("inproc://zeromq.zap.01")
        threading.Thread(target=self._answer, args=(requests,), daemon=True).start()
        for socket in sockets:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_server = public, secret, True
            socket.zap_domain, socket.handshake_ivl = _DOMAIN.encode(), _HANDSHAKE_MS

    def reload(self) -> bool:
        """Read the folder again. True if a key has been withdrawn, as one that cannot be read is."""
        keys, faults = set(), []
        try:
            for path in sorted(path for path in self._folder.iterdir() if path.suffix == ".key"):
                try:
                    keys.add(_load(path)[0])
                except InputError as fault:
                    faults.append(str(fault))
        except OSError as fault:
            faults.append(f"{self._folder} is not a folder that can be read: {fault.strerror}")
        before, self._keys, self.error = self._keys, keys, "; ".join(faults[:5])
        return not before <= keys

    def _answer(self, requests: zmq.Socket[bytes]) -> None:
        with requests, contextlib.suppress(zmq.ContextTerminated):
            while True:
                version, number, _, address, _, _, *credentials = requests.recv_multipart()
                key = z85.encode(credentials[0]) if credentials else b""
                if not (is_allowed := key in self._keys):
                    self._on_refusal(address.decode(errors="replace"), key.decode())
                # 300 is a passing failure, after which a client tries again. After 400 it never would.
                requests.send_multipart([version, number, b"200" if is_allowed else b"300", b"", b"", b""])


def _load(path: KeyFile) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the key {path}: {error}") from None
    if len(public) != 40 or len(secret or public) != 40:
        raise InputError(f"the key in {path} is damaged")
    return public, secret


def _pair(path: KeyFile) -> tuple[bytes, bytes]:
    public, secret = _load(path)
    if secret is None:
        raise InputError(f"{path} holds no secret key: give the .key_secret file")
    return public, secret
