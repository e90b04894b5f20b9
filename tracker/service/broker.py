"""A connection to an MQTT broker, which is made again by itself."""

import os
import ssl
import sys
import urllib.parse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tracker.errors import InputError, import_extra
from tracker.logs import log

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Broker:
    """`address` is [mqtt://][USER@]HOST[:PORT], or mqtts://. Prepare `client`, then call `start`."""

    def __init__(self, address: str, ca_file: Path | None) -> None:
        paho = import_extra("paho.mqtt.client", "mqtt")
        try:
            url = urllib.parse.urlsplit(address if "://" in address else f"mqtt://{address}")
            port = url.port or _PORTS[url.scheme]
        except (ValueError, KeyError):
            port = 0
        if not port or url.scheme not in _PORTS or not url.hostname:
            raise InputError("the broker must be [mqtt://][USER@]HOST[:PORT], or mqtts:// for TLS")
        self._address, self.client = (url.hostname, port), paho.Client(paho.CallbackAPIVersion.VERSION2)
        if url.username:
            secret = os.environ.get("MQTT_PASSWORD") or urllib.parse.unquote(url.password or "")
            self.client.username_pw_set(urllib.parse.unquote(url.username), secret or None)
        self._is_secure = url.scheme == "mqtts"
        if ca_file is not None and not self._is_secure:
            raise InputError("--ca-file needs a broker that starts with mqtts://")
        if self._is_secure:
            try:
                self.client.tls_set_context(ssl.create_default_context(cafile=ca_file))
            except OSError as error:
                raise InputError(f"cannot read certificates from {ca_file}: {error.strerror}") from None

    def start(self, on_connect: Callable[[], object] = lambda: None) -> None:
        """`on_connect` is called after each connection, on the client's own thread."""

        def connected(_client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
            if reason.is_failure:
                log.error("the broker refused the connection", cause=str(reason))
            else:
                on_connect()
                log.info("connected to the broker", always=True)

        client = self.client
        client.on_connect, client.on_connect_fail, client.on_disconnect = (
            connected,
            self._absent,
            self._absent,
        )
        client.reconnect_delay_set(1, 5)
        client.connect_async(*self._address, keepalive=3)
        client.loop_start()

    def close(self) -> None:
        self.client.on_disconnect = None
        self.client.disconnect()
        self.client.loop_stop()

    def _absent(self, *_: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error, but does not pass it
        if isinstance(error, ssl.SSLCertVerificationError):
            log.error(
                "TLS failed: the broker's certificate is not trusted. See --ca-file",
                cause=error.verify_message,
            )
        elif isinstance(error, ssl.SSLError | ConnectionResetError) and self._is_secure:
            log.error("TLS failed: does the broker use TLS on this port?", cause=str(error))
        else:
            log.warning("no link to the broker; trying again", **({"cause": str(error)} if error else {}))
