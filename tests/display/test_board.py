import pytest

from tracker.display.board import Board


@pytest.mark.parametrize(
    ("lost_after", "started", "status"), [(600.0, 1.0, "good"), (5.0, 1.0, "stale"), (600.0, 2.0, "lost")]
)
def test_a_fix_outlives_a_silence_only_of_the_same_tracker_and_until_it_is_overdue(
    monkeypatch, lost_after, started, status
):
    board, now = Board(), 100.0
    monkeypatch.setattr("tracker.service.clock.now", lambda: now)
    heard = {"started": 1.0, "targets": 1, "sensors": {}, "site": {"lost_after": lost_after}}
    board.note("status/", heard)
    board.note("fix/cart/", {"target": "cart", "seq": 1, "time": now, "status": "good", "flags": []})
    now += 10.0
    board.sweep()
    assert board.targets["cart"].status_at(now) == "stale"
    board.note("status/", heard | {"started": started})
    assert board.targets["cart"].status_at(now) == status


@pytest.mark.parametrize("stall", [0.0, 2.5, 4.0, 3600.0])
def test_the_tracker_is_called_silent_only_by_a_board_that_has_been_listening(monkeypatch, stall):
    board, now = Board(), 100.0
    monkeypatch.setattr("tracker.service.clock.now", lambda: now)
    heard = {"started": 1.0, "targets": 0, "sensors": {}, "site": {}}

    def told_after(*pauses):
        nonlocal now
        for pause in pauses:
            now += pause
            board.sweep()
        return [event.text for event in board.events]

    board.note("status/", heard)
    assert told_after(0.25, 0.25, 0.25, stall) == []  # the statuses of that time are still to be read
    for count in range(2):
        board.note("status/", heard)
        assert told_after(*[0.25] * 12) == ["the tracker is silent"] * count
        assert told_after(0.25) == ["the tracker is silent"] * (count + 1)
        assert told_after(*[0.25] * 20) == ["the tracker is silent"] * (count + 1)
