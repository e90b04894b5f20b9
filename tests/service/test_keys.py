import signal
import stat

import pytest
from structlog.testing import capture_logs

import tracker
from tests.support import PATIENCE, first, json_lines, ranges_to
from tracker.service.loop import Settings, warn_if_exposed


@pytest.fixture
def locked(serve, command, tmp_path):
    command("tracker", "keys", "server", "stranger", "--dir", tmp_path)
    command("tracker", "keys", "friend", "--dir", tmp_path / "allowed")
    service = serve("--key", tmp_path / "server.key_secret", "--allow", tmp_path / "allowed")
    return service, {"key": tmp_path / "allowed" / "friend.key_secret", "server_key": tmp_path / "server.key"}


def test_only_a_listed_key_can_send_or_read(locked, tmp_path):
    service, friend = locked
    strangers = [{}, friend | {"key": tmp_path / "stranger.key_secret"}]
    readers = [tracker.Subscriber(service.fixes, [""], timeout=0, **keys) for keys in strangers]
    writers = [tracker.Publisher(service.ranges, timeout=0, **keys) for keys in strangers]
    with tracker.Subscriber(service.fixes, ["status/"], **friend) as statuses:  # noqa: SIM117
        with tracker.Lockstep("friend", service.ranges, service.fixes, **friend) as rig:
            for sent in range(1, 4):
                for writer in writers:
                    writer.send("intruder", ranges_to((1, 1)), complete=True)
                assert rig.step(ranges_to((8, 6)))["status"] == "good"
                status = first(statuses, lambda status, sent=sent: status["fixes"] >= sent)
    assert (status["received"], status["targets"]) == (3, 1)
    assert [reader.receive(0.1) for reader in readers] == [None, None]
    for client in readers + writers:
        client.close()


def test_the_client_commands_take_keys(locked, spawn, write):
    service, friend = locked
    keys = "--key", friend["key"], "--server-key", friend["server_key"]
    listener = spawn("tracker", "listen", "--fixes", service.fixes, "--count", 2, *keys)
    listener.logged("listening")
    path = write("one.jsonl", '{"target": "t", "ranges": {"A": 5}, "complete": true}\n')
    with path.open() as lines:
        spawn("tracker", "feed", "-", "--ranges", service.ranges, *keys, stdin=lines)
    spawn("simulators", "play", path, "--ranges", service.ranges, *keys)
    assert listener.wait(PATIENCE) == 0
    assert [fix["seq"] for fix in json_lines(listener.out.all())] == [1, 2]


@pytest.mark.parametrize(
    "words", ["tracker view", "tracker forward mqtt", "tracker forward mavlink", "tracker-sim run"]
)
def test_the_other_clients_offer_keys(command, words):
    assert "--server-key" in command(*words.split(), "--help").out


def test_a_secret_is_private_and_never_overwritten(command, tmp_path):
    command("tracker", "keys", "a", "--dir", tmp_path)
    assert stat.S_IMODE((tmp_path / "a.key_secret").stat().st_mode) == 0o600
    assert "never overwritten" in command("tracker", "keys", "a", "--dir", tmp_path, code=2).log


@pytest.mark.parametrize(
    ("fixes", "key", "warned"),
    [
        ("tcp://0.0.0.0:1", None, True),
        ("tcp://*:1", None, True),
        ("tcp://*:1", "k", False),
        ("tcp://[::1]:1", None, False),
    ],
)
def test_binding_beyond_loopback_without_keys_warns(fixes, key, warned):
    with capture_logs() as logs:
        warn_if_exposed(Settings("tcp://127.0.0.1:2", fixes, key=key))
    assert bool(logs) == warned


def test_a_refused_client_is_logged_gets_in_once_allowed_and_is_dropped_once_withdrawn(locked, tmp_path):
    service, friend = locked
    with tracker.Subscriber(
        service.fixes, ["status/"], timeout=0, **friend | {"key": tmp_path / "stranger.key_secret"}
    ) as reader:
        assert service.logged("refused a client")["key"] in (tmp_path / "stranger.key").read_text()
        (tmp_path / "stranger.key").rename(allowed := tmp_path / "allowed" / "stranger.key")
        service.send_signal(signal.SIGHUP)
        assert "sensors" in first(reader)
        allowed.unlink()
        service.send_signal(signal.SIGHUP)
        service.logged("reloaded"), service.logged("withdrawn"), service.logged("reloaded")
        with tracker.Lockstep("friend", service.ranges, service.fixes, **friend) as rig:
            rig.step(ranges_to((8, 6)))
        while (received := reader.receive(1.5)) is not None:
            assert received[1]["received"] == 0
