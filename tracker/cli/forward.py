import contextlib
import os
from typing import TYPE_CHECKING, Any

import click

from tracker import protocol
from tracker.cli.options import fixes_option, identifier, key_options
from tracker.logs import log
from tracker.service.clients import Subscriber

if TYPE_CHECKING:
    from tracker.bridges.mavlink import MavlinkOutput
    from tracker.bridges.mqtt import MqttOutput


@click.group("forward")
def command() -> None:
    """Pass fixes on to an MQTT broker or an autopilot."""


@command.command()
@click.argument("broker", default="127.0.0.1:1883")
@click.option("--prefix", default="tracker", show_default=True, help="PREFIX/fix/TARGET and PREFIX/status.")
@fixes_option
@key_options
def mqtt(broker: str, prefix: str, fixes: str, keys: dict[str, Any]) -> None:
    """Publish every fix and status as JSON.

    BROKER is [mqtt://][USER@]HOST[:PORT], or mqtts:// for TLS. A password is taken from MQTT_PASSWORD.
    """
    from tracker.bridges.mqtt import MqttOutput

    _forward(MqttOutput(broker, prefix, os.environ.get("MQTT_PASSWORD")), fixes, "fix/", keys)


@command.command()
@click.argument("connection")
@click.option("--target", type=identifier, required=True, help="The tag on the vehicle.")
@click.option("--baud", type=click.IntRange(1), default=115200, show_default=True)
@click.option("--system", type=click.IntRange(1, 255), default=1, show_default=True, help="The vehicle's id.")
@fixes_option
@key_options
def mavlink(connection: str, target: str, baud: int, system: int, fixes: str, keys: dict[str, Any]) -> None:
    """Send one target's good fixes to ArduPilot or PX4.

    CONNECTION is a serial port, udpout:HOST:PORT, udpin:HOST:PORT or tcp:HOST:PORT.
    """
    from tracker.bridges.mavlink import MavlinkOutput

    _forward(MavlinkOutput(connection, baud, system), fixes, protocol.topic(b"fix/", target).decode(), keys)


def _forward(output: "MqttOutput | MavlinkOutput", fixes: str, topic: str, keys: dict[str, Any]) -> None:
    with (
        contextlib.suppress(KeyboardInterrupt),
        contextlib.closing(output),
        Subscriber(fixes, [topic, "status/"], timeout=0, **keys) as subscriber,
    ):
        linked = False
        while True:
            if (received := subscriber.receive(3.0)) is None:
                log.warning("waiting for a tracker", fixes=fixes)
            else:
                output.send(*received)
                if not linked:
                    log.info("forwarding", fixes=fixes, always=True)
            linked = received is not None
    log.info("stopped", sent=output.sent, dropped=output.dropped)
