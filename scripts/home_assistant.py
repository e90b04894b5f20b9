"""The forwarder against the real Home Assistant, on loopback: python -m scripts.home_assistant PYTHON

PYTHON is that of an environment of its own, in which `pip install homeassistant` has been run. The
requirements of its default integrations are installed there. mosquitto must be on the path.
"""

import contextlib
import json
import math
import socket
import subprocess
import tempfile
import threading
import time
import urllib.parse
import urllib.request
from collections.abc import Callable
from pathlib import Path

import click
import paho.mqtt.publish

import tracker
from simulators.processes import start, start_tracker
from tracker.protocol import Json

SENSORS = {"A": (0, 0), "B": (20, 0), "C": (20, 15), "D": (0, 15)}
SITE = "\n".join(
    [
        "lost_after = 2\norigin = { latitude = 48.1, longitude = 11.6 }",
        "zones.home.polygon = [[0, 0], [10, 0], [10, 15], [0, 15]]",
        "zones.shed.polygon = [[10, 0], [20, 0], [20, 15], [10, 15]]",
        *(f"sensors.{name}.position = {list(at)}" for name, at in SENSORS.items()),
    ]
)
CONFIGURATION = """
homeassistant: {{latitude: 48.1, longitude: 11.6, elevation: 0, time_zone: UTC, country: DE}}
http: {{server_host: 127.0.0.1, server_port: {port}}}
api:
"""
REQUIREMENTS = """
import json, pathlib, subprocess, sys
from homeassistant import bootstrap
root, seen, wanted = pathlib.Path(bootstrap.__file__).parent, set(), set()
names = ["mqtt", "api", "ffmpeg", *bootstrap.DEFAULT_INTEGRATIONS]
for name in names:
    if name not in seen:
        seen.add(name)
        manifest = json.loads((root / "components" / name / "manifest.json").read_text())
        wanted.update(manifest.get("requirements", ()))
        names += manifest.get("dependencies", []) + manifest.get("after_dependencies", [])
install = [sys.executable, "-m", "pip", "install", "-q", "-c", root / "package_constraints.txt"]
subprocess.run([*install, *wanted], check=True)
"""
# What the forwarder of an earlier release announced.
EARLIER = {
    "name": "old",
    "unique_id": "tracker_old",
    "state_topic": "tracker/home/old/state",
    "json_attributes_topic": "tracker/home/old/attributes",
    "availability_topic": "tracker/availability",
    "device": {"identifiers": ["tracker_old"], "name": "old", "model": "Range tracker target"},
}


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def launch(cleanup: contextlib.ExitStack, folder: Path, name: str, *command: object) -> None:
    log = cleanup.enter_context(open(folder / f"{name}.log", "w"))  # noqa: SIM115
    process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log)
    cleanup.callback(process.wait)
    cleanup.callback(process.kill)


def seed_entries(folder: Path, broker: int) -> None:
    """The marketplace is disabled, since it would reach for the internet."""
    entries: list[Json] = [
        {"domain": "mqtt", "data": {"broker": "127.0.0.1", "port": broker}},
        {"domain": "marketplace", "data": {}, "disabled_by": "user"},
    ]
    for each in entries:
        each |= {"entry_id": each["domain"], "title": each["domain"], "source": "user", "version": 1}
    (folder / ".storage").mkdir()
    stored = {"version": 1, "minor_version": 1, "key": "core.config_entries", "data": {"entries": entries}}
    (folder / ".storage/core.config_entries").write_text(json.dumps(stored))


class Api:
    def __init__(self, port: int) -> None:
        self._url, self._headers = f"http://127.0.0.1:{port}/", dict[str, str]()
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(self, path: str, body: str | None = None) -> Json:
        request = urllib.request.Request(self._url + path, body.encode() if body else None, self._headers)
        with self._opener.open(request, timeout=30) as answer:
            return dict(json.load(answer))

    def sign_up(self) -> bool:
        user = {
            "client_id": self._url,
            "name": "test",
            "username": "test",
            "password": "test",
            "language": "en",
        }
        code = self.ask("api/onboarding/users", json.dumps(user))["auth_code"]
        grant = {"grant_type": "authorization_code", "code": code, "client_id": self._url}
        token = self.ask("auth/token", urllib.parse.urlencode(grant))["access_token"]
        self._headers = {"Authorization": f"Bearer {token}"}
        return True

    def shows(self, entity: str, state: str, **attributes: object) -> bool:
        found = self.ask(f"api/states/{entity}")
        return found["state"] == state and all(found["attributes"].get(k) == v for k, v in attributes.items())


def expect(claim: str, holds: Callable[[], bool], seconds: float = 30.0) -> None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            if holds():
                return print("holds:", claim, flush=True)
        time.sleep(0.25)
    raise SystemExit(f"FAILS: {claim}")


def send(endpoint: str, places: dict[str, tuple[float, float]], done: threading.Event) -> None:
    with tracker.Publisher(endpoint) as ranges:
        while not done.wait(0.2):
            for name, place in list(places.items()):
                ranges.send(
                    name,
                    {sensor: math.dist(place, at) for sensor, at in SENSORS.items()},
                    complete=True,
                    data={"battery": 80},
                )


def exercise(cleanup: contextlib.ExitStack, api: Api, broker: int, site: Path) -> None:
    for topic, payload in (
        ("homeassistant/device_tracker/tracker/old/config", json.dumps(EARLIER)),
        ("tracker/home/old/state", "home"),
        ("tracker/home/old/attributes", '{"latitude": 48.1, "longitude": 11.6}'),
        ("tracker/availability", "online"),
    ):
        paho.mqtt.publish.single(topic, payload, 1, True, "127.0.0.1", broker)
    expect("an earlier release's tag is at home", lambda: api.shows("device_tracker.old_old", "home"))

    service, ready = start_tracker(cleanup, "--site", site)
    places, done = {"tag1": (5.0, 6.0), "tag2": (4.0, 6.0)}, threading.Event()
    threading.Thread(target=send, args=(ready["ranges"], places, done), daemon=True).start()
    cleanup.callback(done.set)
    words = "tracker", "forward", "mqtt", f"127.0.0.1:{broker}", "--home-assistant", "--fixes", ready["fixes"]
    forwarder = start(cleanup, *words)
    away: Json = {"latitude": None, "in_zones": None}
    expect(
        "that tag keeps its id, loses its doubled name, and is away",
        lambda: api.shows("device_tracker.old_old", "unavailable", friendly_name="old", **away),
    )
    expect(
        "a new tag is at home, with one name",
        lambda: api.shows("device_tracker.tag1", "home", friendly_name="tag1", in_zones=["zone.home"]),
    )
    places["tag1"] = 15.0, 6.0
    expect("its sensor follows it to another zone", lambda: api.shows("sensor.tag1_zone", "shed"))
    del places["tag1"]
    expect(
        "once lost, it has no coordinates", lambda: api.shows("device_tracker.tag1", "unavailable", **away)
    )
    expect("and its sensor says that it is away", lambda: api.shows("sensor.tag1_zone", "not_home"))
    places["tag1"] = 5.0, 6.0
    expect("it comes back", lambda: api.shows("device_tracker.tag1", "home", in_zones=["zone.home"]))
    expect("it has a battery", lambda: api.shows("sensor.tag1_battery", "80", device_class="battery"))
    forwarder.kill()
    expect("without a forwarder, tags are unavailable", lambda: api.shows("sensor.tag2_zone", "unavailable"))
    places.clear()
    service.kill()
    service.wait()
    start_tracker(cleanup, "--site", site, "--ranges", ready["ranges"], "--fixes", ready["fixes"])
    start(cleanup, *words)
    expect("a tag that vanished meanwhile is away", lambda: api.shows("sensor.tag2_zone", "not_home"))


@click.command(help=__doc__)
@click.argument("python", type=click.Path(exists=True, dir_okay=False))
def main(python: str) -> None:
    subprocess.run([python, "-I", "-c", REQUIREMENTS], check=True)
    with contextlib.ExitStack() as cleanup:
        folder, broker, port = (
            Path(cleanup.enter_context(tempfile.TemporaryDirectory())),
            free_port(),
            free_port(),
        )
        (folder / "site.toml").write_text(SITE)
        (folder / "configuration.yaml").write_text(CONFIGURATION.format(port=port))
        (folder / "mosquitto.conf").write_text(f"listener {broker} 127.0.0.1\nallow_anonymous true\n")
        seed_entries(folder, broker)
        launch(cleanup, folder, "broker", "mosquitto", "-c", folder / "mosquitto.conf")
        launch(cleanup, folder, "home", python, "-I", "-m", "homeassistant", "-c", folder, "--skip-pip")
        try:
            expect("Home Assistant starts", (api := Api(port)).sign_up, 180.0)
            exercise(cleanup, api, broker, folder / "site.toml")
            expect(
                "it logs no warning", lambda: "location info" not in (folder / "home.log").read_text(), 1.0
            )
        except SystemExit:
            print((folder / "home.log").read_text()[-4000:])
            raise


if __name__ == "__main__":
    main()
