import gc
import getpass
import os
import signal
import socket
import sys
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import simulators.cli
import tracker.cli
from tests.support import Child, find_tool, python_module, site_of
from tracker.files.site_file import site_text

_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=150, derandomize=True, **_common)
settings.register_profile("long", max_examples=10_000, **_common)
settings.load_profile(os.environ.get("FUZZ", "quick"))


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks all that numba, SciPy and pytest have loaded


class Outcome(NamedTuple):
    code: int
    out: str
    log: str


@pytest.fixture
def command(capfd, monkeypatch):
    """Runs a command line in this process, and checks its exit code."""

    def run(program, *arguments, code=0):
        monkeypatch.setattr(sys, "argv", [program, *map(str, arguments)])
        capfd.readouterr()
        handler = signal.getsignal(signal.SIGTERM)
        with pytest.raises(SystemExit) as ending:
            {"tracker": tracker.cli, "tracker-sim": simulators.cli}[program].main()
        signal.signal(signal.SIGTERM, handler)
        outcome = Outcome(ending.value.code, *capfd.readouterr())
        assert outcome.code == code, outcome.log
        return outcome

    return run


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def site_file(write):
    return write("site.toml", site_text(site_of(), []))


@pytest.fixture
def spawn():
    children = []

    def start(*arguments, module=True, **options):
        children.append(Child(*(python_module(*arguments) if module else arguments), **options))
        return children[-1]

    yield start
    for child in children:
        child.kill()
        child.wait()


@pytest.fixture
def serve(spawn, site_file):
    """Starts `tracker run` on free ports, or on those of the one that it is `replacing`."""

    def start(*arguments, site=site_file, replacing=None, **options):
        ranges, fixes = (replacing.ranges, replacing.fixes) if replacing else ["tcp://127.0.0.1:*"] * 2
        child = spawn(
            "tracker", "run", "--site", site, "--ranges", ranges, "--fixes", fixes, *arguments, **options
        )
        child.ready = child.logged('"ready"')
        child.ranges, child.fixes = child.ready["ranges"], child.ready["fixes"]
        return child

    return start


@pytest.fixture
def broker(spawn, write):
    """Starts mosquitto on a free port, with any further lines of configuration."""

    def start(*lines, port=None):
        if port is None:
            with socket.create_server(("127.0.0.1", 0)) as probe:
                port = probe.getsockname()[1]
        settings = [
            f"listener {port} 127.0.0.1",
            "allow_anonymous true",
            f"user {getpass.getuser()}",
            *lines,
            "",
        ]
        child = spawn(
            find_tool("mosquitto"), "-c", write("mosquitto.conf", "\n".join(settings)), module=False
        )
        child.log.wait_for("running")
        child.port = port
        return child

    return start
