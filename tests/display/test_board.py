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
