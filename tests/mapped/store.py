"""Teaching the simulated store, and scoring another day in it."""

import numpy as np
from msgspec.structs import replace

from simulators.files import write_simulation
from simulators.scenario import read_scenario
from simulators.simulation import Simulation
from tracker.analysis.replay import Replay
from tracker.analysis.teaching.teach import teach
from tracker.analysis.teaching.walk import read_walk
from tracker.analysis.truth import Truth
from tracker.engine.table import FixTable
from tracker.files.error_map_file import encode_map, with_error_map
from tracker.files.point_tables import read_poses
from tracker.files.read_options import ReadOptions
from tracker.quality.assessment import HORIZONTAL_RADIUS, POSITION

STORE = read_scenario("racks")
(CART,) = STORE.targets


class Day:
    """A simulated run, as files."""

    def __init__(self, folder, scenario=STORE, seconds=130, **changes):
        self.scenario = replace(scenario, **changes)
        self.folder = folder
        self.site_path, self.ranges, self.truth_path = write_simulation(
            Simulation(self.scenario), seconds, folder
        )
        self.paths, yaws = read_poses(self.truth_path, ReadOptions())
        self.truth = Truth(self.paths, yaws)

    def taught(self):
        site = self.scenario.site
        lesson = teach(site, read_walk(Replay([self.ranges], site), self.truth), False)
        (path := self.folder / "site.errors").write_bytes(encode_map(lesson.errors))
        return with_error_map(lesson.site, path)

    def route(self, seed=0):
        """The corners that keep each leg within half a metre, each tapped 0.3 m and 0.3 s off."""
        chance = np.random.default_rng(seed)
        lines = ["time,target,x,y"]
        for name, path in self.paths.items():
            corners = [0, len(path) - 1]
            while True:
                legs = [np.interp(path[:, 0], *path[corners][:, [0, axis]].T) for axis in (1, 2)]
                off = np.hypot(*(path[:, 1:3].T - legs))
                if off.max() < 0.5:
                    break
                corners = sorted([*corners, off.argmax()])
            taps = path[corners, :3] + chance.normal(0, 0.3, (len(corners), 3))
            lines += [f"{time:.2f},{name},{x:.2f},{y:.2f}" for time, x, y in taps]
        (path := self.folder / "route.csv").write_text("\n".join(lines) + "\n")
        return path

    def scored(self, site=None, smooth=False):
        return Scored(self, site or self.scenario.site, smooth)


class Scored:
    def __init__(self, day, site, smooth):
        replay = Replay([day.ranges], site)
        table = FixTable.joined(list(replay.tables(smooth)))
        self.status = replay.engine.status(replay.now)
        self.numbers = table.numbers
        fixes = table.records
        self.places = day.truth.of(table.targets, fixes["track_time"])[:, :2]
        errors = np.linalg.norm(self.places - fixes["track_position"][:, :2], axis=1)
        is_scored = ~np.isnan(errors)
        self.fixes = fixes = fixes[is_scored]
        self.places = self.places[is_scored]
        self.errors = errors = errors[is_scored]
        self.radii = fixes["track_horizontal_radius"]
        self.rmse = np.sqrt(np.mean(errors**2))
        self.held = np.mean(errors < self.radii)
        self.width = np.median(self.radii) / np.median(errors)
        self.wrong = np.mean((fixes["track_good"] > 0) & (errors > 3 * self.radii))
        fix_errors = np.linalg.norm(self.places - fixes["verdict"][:, POSITION : POSITION + 2], axis=1)
        self.fix_error = np.nanmedian(fix_errors)
        self.fix_held = np.mean(fix_errors < fixes["verdict"][:, HORIZONTAL_RADIUS])
