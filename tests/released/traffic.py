"""One short run of a service that brings out every message key."""

import math

import tracker
from tests.support import first

SENSORS = {
    "A": (0, 0, 3),
    "B": (20, 0, 3),
    "C": (20, 15, 3),
    "D": (0, 15, 3),
    "E": (9, -2, 3),
    "F": (12, 17, 3),
}
PLACE = 8.0, 6.0, 1.2


def ranges(names=SENSORS, place=PLACE):
    exact = {name: math.dist(place, SENSORS[name]) for name in names}
    return exact | ({"B": 1.01 * exact["B"] + 0.25} if "B" in exact else {})  # as the site file says


def play(service):
    """Returns the messages of each kind, with only the last status."""
    with (
        tracker.Subscriber(service.fixes, ["fix/", "truth/", "zone/"]) as subscriber,
        tracker.Publisher(service.ranges) as publisher,
    ):
        publisher.publish(b"range/x/", b"junk")
        for step in range(30):
            publisher.send("cart/1", ranges(), time=step / 10, epoch=step, complete=True)
        publisher.send("cart/1", ranges() | {"C": 40.0, "Z": 1.0}, time=3.0, epoch=30, complete=True)
        flights = {name: metres / 343 for name, metres in ranges().items()}
        publisher.send("sound", flight_times=flights, sigmas={"A": 0.2}, time=1.0, complete=True)
        publisher.send("pair", ranges("EF"), time=1.0, complete=True)
        publisher.publish(b"range/7/", {"v": 1, "target": 7, "ranges": {"A": 5.0, "C": None}, "time": 2})
        for step in range(60):
            publisher.send("feet", {k: v / 0.3048 for k, v in ranges().items()}, time=step, complete=True)
        publisher.publish(b"truth/cart%2F1/", {"target": "cart/1", "time": 3.0, "position": PLACE})
        seen = []
        first(
            subscriber, lambda each: seen.append(each) or sum("lost" in m.get("flags", ()) for m in seen) == 5
        )
    with tracker.Subscriber(service.fixes, ["status/"]) as subscriber:
        status = first(subscriber, lambda each: "problem" in each)
    marks = {"fix": "seq", "zone": "event"}
    kinds = {kind: [each for each in seen if mark in each] for kind, mark in marks.items()}
    truth = [each for each in seen if each.keys().isdisjoint(marks.values())]
    return kinds | {"truth": truth, "status": [status]}
