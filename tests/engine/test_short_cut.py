"""The short cut must change nothing: the same feed goes through an engine with it and one without."""

import copy
import math
import random

import pytest

from tests.engines import Engine
from tests.support import HALL, circling, ranges_to, site_of
from tracker.engine.short_cut import ShortCut
from tracker.protocol import RangeMessage


def polled(seed):
    """A kit's messages and their arrival, with every kind of mishap now and then."""
    chance, ahead, late = random.Random(seed), 0.0, []
    numbered, stamped, gap = seed & 1, seed & 2, chance.choice([0.0, 0.002, 0.016])
    for step in range(150):
        for turn, name in enumerate(HALL):
            now = step / 10 + turn * gap
            ranges = {name: ranges_to(circling(now))[name] + chance.gauss(0, 0.1)}
            message = RangeMessage(
                "tag", ranges, time=now + ahead if stamped else None, epoch=step if numbered else None
            )
            match chance.randrange(250):
                case 0:
                    continue
                case 1 | 2:
                    late.append((step + chance.randrange(4), copy.deepcopy(message)))
                case 3 | 4:
                    late.append((step + chance.randrange(2), message))
                    continue
                case 5:
                    message.ranges = {chance.choice(["stranger", "A"]): 7.0}
                case 6:
                    ranges[name] = chance.choice([0.0, 65.535, math.nan, -1.0])
                case 7:
                    message.sigmas = {name: 0.5}
                case 8:
                    message.complete = True
                case 9:
                    message.time = chance.choice([None, now + 50.0])
                case 10:
                    message.positions = {name: (1.0, 1.0)}
                case 11:
                    message.flight_times = {"B": 4e-8}
                case 12:
                    ahead += chance.choice([-20.0, -0.3, 20.0])
            yield now, message
            while late and late[0][0] <= step and chance.random() < 0.5:
                yield now, late.pop(0)[1]


def served(seed):
    engine, fixes = Engine(site_of()), []
    for now, message in polled(seed):
        fixes += engine.tick(now) + engine.receive(message, now)
    return fixes + engine.tick(100.0), engine.status(100.0)


@pytest.mark.parametrize("seed", range(24))
def test_either_way_gives_the_same_fixes_and_books(seed, monkeypatch):
    take, taken = ShortCut.take, []
    monkeypatch.setattr(ShortCut, "take", lambda *given: taken.append(take(*given)) or taken[-1])
    short = served(seed)
    monkeypatch.setattr(ShortCut, "take", lambda *_: False)
    assert short == served(seed)
    assert sum(taken) > 200
