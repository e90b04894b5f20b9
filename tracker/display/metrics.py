"""Prometheus metrics and a health check, both worked out from the newest `status/` message."""

import http.server
import itertools
import json
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from tracker.display.board import GONE_AFTER
from tracker.errors import InputError
from tracker.protocol import Json
from tracker.service.endpoints import host_and_port, http_url

PATHS = ("/metrics", "/health")
_CLOCKS = {
    "drift": ("ratio", "By how much it runs faster than its neighbours"),
    "doubt": ("meters", "One standard deviation of its stamps' error"),
    "age": ("seconds", "Since its last beacon"),
}


class Reply(NamedTuple):
    code: int
    content_type: str
    body: bytes


def reply(path: str, status: Json, age: float) -> Reply:
    """`age` is the status's, in seconds. A silent sensor is reported, but the tracker is still healthy."""
    up = bool(status) and age <= GONE_AFTER
    if path == "/metrics":
        registry = CollectorRegistry()
        registry.register(_Metrics(status if up else {}))
        return Reply(200, "text/plain; version=0.0.4; charset=utf-8", generate_latest(registry))
    body: Json = {"status": "ok" if up else "down"}
    if up:
        body["targets"] = status["targets"]
        body["sensors"] = {name: sensor["state"] for name, sensor in status["sensors"].items()}
        body |= {key: status[key] for key in ("problem", "recording") if key in status}
    return Reply(200 if up else 503, "application/json", json.dumps(body).encode())


class _Metrics(Collector):
    def __init__(self, status: Json) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        yield GaugeMetricFamily("tracker_up", "Whether the tracker is publishing its status", bool(status))
        if not status:
            return
        yield CounterMetricFamily("tracker_messages", "Messages received", status["received"])
        yield GaugeMetricFamily("tracker_targets", "Targets being tracked", status["targets"])
        yield _counters("rejected", "Messages or ranges refused", "reason", status["rejected"])
        yield _counters("fixes", "Fixes published", "status", status["fixes_by_status"])
        yield _counters("starts", "Positions by starting point", "start", status["fixes_by_start"])
        fates = {fate: status["ranges"][fate] for fate in ("used", "excluded", "rejected")}
        yield _counters("ranges", "Ranges by what became of them", "fate", fates)
        latency = status["latency"]
        edges, below = [*map(str, latency["bounds"]), "+Inf"], itertools.accumulate(latency["counts"])
        text = "From the message or deadline that closed an epoch to its fix"
        yield HistogramMetricFamily(
            "tracker_latency_seconds", text, list(zip(edges, below, strict=True)), latency["sum"]
        )
        sensors, uptime = status["sensors"], status["time"] - status["started"]
        excluded = {name: sensor["excluded"] for name, sensor in sensors.items()}
        yield _counters("sensor_excluded", "Ranges left out", "sensor", excluded)
        silence = GaugeMetricFamily(
            "tracker_sensor_silence_seconds", "Since its last range", labels=["sensor"]
        )
        for name, sensor in sensors.items():
            silence.add_metric([name], sensor.get("silence", uptime))
        yield silence
        for key, (unit, text) in _CLOCKS.items():
            gauge = GaugeMetricFamily(f"tracker_sensor_clock_{key}_{unit}", text, labels=["sensor"])
            for name, sensor in sensors.items():
                if "clock" in sensor:
                    gauge.add_metric([name], sensor["clock"][key])
            yield gauge


def _counters(name: str, text: str, label: str, counts: Mapping[str, int]) -> Metric:
    family = CounterMetricFamily(f"tracker_{name}", text, labels=[label])
    for value, count in counts.items():
        family.add_metric([value], count)
    return family


class MetricsServer(http.server.ThreadingHTTPServer):
    """For the service's own process, where a thread that sleeps between scrapes costs nothing."""

    def __init__(self, address: str) -> None:
        host, port = host_and_port(address)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise InputError(f"cannot serve metrics on {address}: {error.strerror}") from None
        self.url = http_url(host, self.server_address[1])

    def start(self, status: Callable[[], Json]) -> None:
        self.status = status
        threading.Thread(target=self.serve_forever, args=(60.0,), daemon=True).start()

    def handle_error(self, *_: Any) -> None:
        """A scraper that hangs up is no news."""


class _Handler(http.server.BaseHTTPRequestHandler):
    server: MetricsServer
    timeout = 5.0

    def do_GET(self) -> None:
        path, status = self.path.partition("?")[0], self.server.status()
        if path not in PATHS:
            return self.send_error(404)
        code, content_type, body = reply(path, status, time.time() - status["time"])
        self.send_response(code)
        self.send_header("Content-Type", content_type)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        pass
