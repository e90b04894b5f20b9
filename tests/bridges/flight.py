"""A target that flies straight at 2 m/s over a turned site in the south and west, ranged twice a second."""

import contextlib
import threading
import time

import numpy as np
import pymap3d

import tracker
from tests.support import ranges_to, site_of
from tracker.files.site_file import site_text
from tracker.site.model import Origin, Zone

ORIGIN = Origin(-33.45, -70.66, 520.0, 30.0)
MASTS = {"A": (0, 0, 3), "B": (60, 0, 3), "C": (60, 40, 3), "D": (0, 40, 3), "E": (30, -5, 3)}
ZONES = {
    "field": Zone(((0, 0), (60, 0), (60, 40), (0, 40))),
    "pad": Zone(((0, 0), (40, 0), (40, 30), (0, 30))),
}
SITE = site_text(site_of(MASTS, origin=ORIGIN, zones=ZONES, lost_after=3.0), [])
VELOCITY = np.array([1.6, 1.2, 0.0])
# The site's y axis points 30 degrees east of north, so its x axis points 120 degrees from north.
AXES = np.array([[np.sin(np.radians(each)), np.cos(np.radians(each))] for each in (120, 30)])


class Flight:
    def __init__(self, service, clock_ahead=0.0):
        self.began, self._landed = time.time(), threading.Event()
        self._thread = threading.Thread(target=self._fly, args=(service.ranges, clock_ahead), daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.land()

    def land(self):
        self._landed.set()
        self._thread.join()

    def at(self, when):
        return np.array([8.0, 6.0, 1.0]) + VELOCITY * (when - self.began)

    def east_north(self, when):
        return self.at(when)[:2] @ AXES

    def miss(self, when, latitude, longitude):
        found = pymap3d.geodetic2enu(
            latitude, longitude, 521, ORIGIN.latitude, ORIGIN.longitude, ORIGIN.altitude
        )
        return np.linalg.norm(self.east_north(when) - found[:2])

    def is_settled(self, when):
        return when > self.began + 2.5

    def _fly(self, endpoint, clock_ahead):
        chance = np.random.default_rng(0)
        with contextlib.closing(tracker.Publisher(endpoint)) as ranges:
            while not self._landed.wait(-(time.time() - self.began) % 0.5):
                now = time.time()
                ranges.send(
                    "uav 1",
                    ranges_to(self.at(now), MASTS, chance, 0.02),
                    time=now + clock_ahead,
                    complete=True,
                )
