"""The settings in use: each as the site states it, or else as the live targets have learnt it."""

import itertools
import statistics

from tracker.engine.state import State
from tracker.engine.targets import Target, Targets
from tracker.protocol import Json
from tracker.site.model import LEAST_SILENCE, NOMINAL_SIGMA, NOMINAL_WINDOW

_SURVEYED = 100  # targets that speak for the site


class Settings:
    def __init__(self, targets: Targets, state: State) -> None:
        self._targets = targets
        self._state = state
        self._learnt = {"sigma": NOMINAL_SIGMA, "epoch_window": NOMINAL_WINDOW, "lost_after": LEAST_SILENCE}

    @property
    def surveyed(self) -> list[Target]:
        return list(itertools.islice(self._targets.live.values(), _SURVEYED))

    def in_use(self) -> Json:
        if targets := self.surveyed:
            self._learnt = {
                "sigma": statistics.median(self._state.learnt_sigmas([target.slot for target in targets])),
                "epoch_window": statistics.median(target.feed.grouper.pace.window for target in targets),
                "lost_after": max(map(self._targets.silence_limit, targets)),
            }
        stated = {key: value for key in self._learnt if (value := getattr(self._targets.site, key))}
        return self._learnt | stated | {"learnt": [key for key in self._learnt if key not in stated]}
