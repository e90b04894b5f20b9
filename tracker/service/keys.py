"""ZeroMQ CURVE: making keys, and putting them on sockets."""

import os
from pathlib import Path

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

from tracker.errors import InputError

KeyFile = str | os.PathLike[str]
_DOMAIN = "tracker"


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


def secure_server(sockets: list[zmq.Socket[bytes]], key: Path, allowed: Path) -> ThreadAuthenticator:
    """Admit only the clients whose public keys are in the folder `allowed`. Call before binding."""
    public, secret = _pair(key)
    if not [_load(path) for path in allowed.glob("*.key")]:
        raise InputError(f"{allowed} holds no client's .key file, so nobody could connect")
    authenticator = ThreadAuthenticator(sockets[0].context)
    authenticator.start()
    authenticator.configure_curve(domain=_DOMAIN, location=allowed)
    for socket in sockets:
        socket.curve_publickey, socket.curve_secretkey, socket.curve_server = public, secret, True
        socket.zap_domain = _DOMAIN.encode()
    return authenticator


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
