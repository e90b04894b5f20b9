import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import msgspec

from tracker.bridges.forwarding import Output, followed, forward
from tracker.bridges.stamping import Stamps
from tracker.cli.options import (
    FILE,
    Command,
    ca_option,
    duration,
    finite,
    fixes_option,
    identifier,
    key_options,
    numbers,
    ranges_option,
    rate_option,
    targets_option,
    with_options,
)
from tracker.cli.program import Commands
from tracker.logs import log
from tracker.site.model import Origin


def origin(text: str) -> Origin:
    if not 2 <= len(values := numbers(text)) <= 4:
        raise ValueError("an origin is LATITUDE,LONGITUDE[,ALTITUDE[,HEADING]].")
    return msgspec.convert(dict(zip(Origin.__struct_fields__, values, strict=False)), Origin)


def _source_options(command: Command) -> Command:
    return with_options(command, rate_option, fixes_option, key_options)


def _vehicle_options(command: Command) -> Command:
    return with_options(
        command,
        click.option("--target", type=identifier, required=True, help="The tag on the vehicle."),
        click.option(
            "--baud", type=click.IntRange(1), default=115200, show_default=True, help="Of a serial port."
        ),
        click.option(
            "--origin",
            type=origin,
            metavar="LAT,LON[,ALT[,HEADING]]",
            help="In place of the site's own origin.",
        ),
        click.option(
            "--geoid", type=finite, default=0.0, help="Sea level's height above the ellipsoid, in metres."
        ),
    )


_sim_time_option = click.option(
    "--sim-time", is_flag=True, help="Stamp with the ranges' own clock, in place of Unix time."
)


@click.group("forward", cls=Commands)
def command() -> None:
    """Pass positions on to other systems."""


@command.command()
@click.argument("broker", default="127.0.0.1:1883")
@click.option("--prefix", default="tracker", show_default=True, help="The first level of each topic.")
@click.option("--home-assistant", is_flag=True, help="Announce each target, with its zone as its state.")
@click.option("--discovery-prefix", default="homeassistant", show_default=True, help="Home Assistant's own.")
@ca_option
@targets_option
@_source_options
def mqtt(
    broker: str, prefix: str, home_assistant: bool, discovery_prefix: str, ca_file: Path | None, **source: Any
) -> None:
    """Publish to an MQTT broker and Home Assistant.

    BROKER is [mqtt://][USER@]HOST[:PORT], or mqtts:// for TLS. A password is taken from MQTT_PASSWORD.
    """
    from tracker.bridges.mqtt import MqttOutput
    from tracker.service.broker import Broker

    discovery = discovery_prefix if home_assistant else None
    _run(MqttOutput(Broker(broker, ca_file), prefix, discovery, source["targets"]), None, **source)


@command.command()
@click.argument("connection")
@click.option("--system", type=click.IntRange(1, 255), default=1, show_default=True, help="The vehicle's id.")
@click.option("--gps-input", is_flag=True, help="Send GPS_INPUT, in place of VISION_POSITION_ESTIMATE.")
@click.option("--odometry", is_flag=True, help="Send ODOMETRY in its place, with the track's velocity.")
@_sim_time_option
@click.option(
    "--autopilot", type=click.Choice(["ardupilot", "px4"]), help="If its heartbeat cannot be heard."
)
@_vehicle_options
@_source_options
def mavlink(
    connection: str,
    target: str,
    baud: int,
    system: int,
    gps_input: bool,
    odometry: bool,
    sim_time: bool,
    autopilot: str | None,
    origin: Origin | None,
    geoid: float,
    **source: Any,
) -> None:
    """Send one target to ArduPilot or PX4.

    CONNECTION is a serial port, udpout:HOST:PORT, udpin:HOST:PORT or tcp:HOST:PORT. By default each good fix
    is sent. With --rate the track is sent whenever it is good in x and y.
    """
    from tracker.bridges.mavlink import MavlinkOutput

    if gps_input and (odometry or sim_time):
        raise click.UsageError("--gps-input goes with neither --odometry nor --sim-time.")
    output = MavlinkOutput(connection, baud, system, gps_input, origin, geoid, autopilot, odometry)
    _run(output, Stamps(sim_time), [target], **source)


@command.command()
@click.argument("dest")
@_vehicle_options
@_source_options
def nmea(dest: str, target: str, baud: int, origin: Origin | None, geoid: float, **source: Any) -> None:
    """Send one target as a GPS receiver would.

    DEST is a serial port, udp://HOST:PORT to send to, or tcp://HOST:PORT to listen on.
    """
    from tracker.bridges.nmea import NmeaOutput

    _run(NmeaOutput(dest, baud, origin, geoid), Stamps(is_simulated=False), [target], **source)


@command.command()
@click.argument("url", default="ws://127.0.0.1:9090")
@click.option("--frame", default="map", show_default=True, help="The name of the site's frame.")
@click.option("--prefix", default="/tracker", show_default=True, help="The namespace of the topics.")
@click.option(
    "--odometry", metavar="TOPIC", help="Pass this robot's speed and yaw rate on, for the one --target."
)
@click.option(
    "--tf",
    type=click.Choice(["target", "odom", "none"]),
    default="target",
    show_default=True,
    help="What /tf hangs from the site's frame. With --odometry, choose odom.",
)
@_sim_time_option
@ranges_option
@targets_option
@_source_options
def ros(
    url: str,
    frame: str,
    prefix: str,
    odometry: str | None,
    tf: str,
    sim_time: bool,
    ranges: str,
    **source: Any,
) -> None:
    """Publish to ROS 2 through a rosbridge server."""
    from tracker.bridges.ros_odometry import RosOdometry
    from tracker.bridges.rosbridge import RosOutput
    from tracker.service.clients import Publisher

    if odometry is None and tf == "odom":
        raise click.UsageError("--tf odom needs the robot's --odometry.")
    if odometry is not None and len(source["targets"]) != 1:
        raise click.UsageError("--odometry needs one --target, which is the robot.")
    with contextlib.ExitStack() as cleanup:
        wheels = None
        if odometry is not None:
            publisher = cleanup.enter_context(Publisher(ranges, timeout=0, **source["keys"]))
            wheels = RosOdometry(odometry, source["targets"][0], publisher)
        _run(RosOutput(url, frame, prefix, wheels, tf, sim_time), Stamps(sim_time), **source)


@command.command()
@click.argument("file", type=FILE)
@click.option("--keep-for", type=duration, default="90d", show_default=True, help="Older rows are deleted.")
@targets_option
@fixes_option
@key_options
def sqlite(file: Path, keep_for: float, targets: Sequence[str], fixes: str, keys: dict[str, Any]) -> None:
    """Keep a history of tracks and visits in a database.

    FILE is made if it does not exist, and is added to if it does. Other programs may read it meanwhile.
    """
    from tracker.bridges.history import HistoryOutput

    output = HistoryOutput(file, keep_for)
    with contextlib.suppress(KeyboardInterrupt), contextlib.closing(output):
        for topic, message in followed(fixes, targets, None, keys, "forwarding", reconciles=False):
            output.send(topic, message)
    log.info("stopped", sent=output.sent, dropped=output.dropped)


def _run(
    output: Output,
    stamps: Stamps | None,
    targets: Sequence[str],
    fixes: str,
    rate: float | None,
    keys: dict[str, Any],
) -> None:
    with contextlib.suppress(KeyboardInterrupt), contextlib.closing(output):
        forward(output, followed(fixes, targets, rate, keys, "forwarding"), stamps)
    log.info("stopped", sent=output.sent, dropped=output.dropped)
