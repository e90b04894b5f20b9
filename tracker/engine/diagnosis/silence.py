"""Whether a quiet sensor should have heard a target, which is learnt from where and how often sensors do.

In the open every sensor in reach hears, so one that keeps missing its turn close by has failed. Where sensors
come and go with obstacles, only the places at which that very sensor used to hear count. All of this lasts
through silence and a step of the clock, and is forgotten at a reload or a restart.
"""

import collections
import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.engine.sensors.mapped import MappedErrors
from tracker.engine.witness import Witnessed
from tracker.site.model import Site
from tracker.site.shape import extent

_FALSE_ALARM = 1e-6  # the chance that a sound sensor misses that many rounds in a row
_BEST_SHARE = 0.98  # of the rounds in reach that a sensor is trusted to hear
_LEAST_REVIEWS = 2
_LASTING = 60  # reviews, after which a passing shadow is unlikely
_FADING = 0.98  # of the counts of rounds, in a review
_USUAL_REACH = 0.75  # of the longest distance at which any sensor has heard
_CELLS = 100  # across the site,
_CELL_SIGMAS = 3.0  # unless these make them larger
_MOST_CELLS = 100_000
_KNOWN_CELLS = 4  # at which a sensor among obstacles must have missed a target,
_STOOD = 5  # or the reviews for which it had heard one that still stands there,
_STANDING_CELLS = 2  # or within these

Cell = tuple[str | None, int, int]


class _Round(NamedTuple):
    position: list[float]
    cell: Cell
    heard: list[int]


@dataclasses.dataclass(slots=True)
class _Spell:
    """What a sensor has missed since it was last heard."""

    rounds: int = 0
    reviews: int = 0
    cells: set[Cell] = dataclasses.field(default_factory=set)
    known_cells: set[Cell] = dataclasses.field(default_factory=set)  # at which it used to hear
    has_stood: bool = False  # it had long heard a target at the first of those
    was_close: bool = False  # a target has been well within the reach of the site's sensors,
    was_nearest: bool = False  # and nearer to it than to any that heard
    is_proved: bool = False


class Silence:
    """Sensors count in the site's order."""

    def __init__(self, site: Site, mapped: MappedErrors) -> None:
        self._mapped = mapped
        self._names = list(site.sensors)
        self._numbers = {name: number for number, name in enumerate(self._names)}
        self._places = np.array(site.positions)
        self._floors = np.array([site.floor_at(place[-1]) or "" for place in site.positions])
        self._cell = max(extent(site) / _CELLS, _CELL_SIGMAS * min(site.sigmas))
        self._hearers: dict[Cell, int] = {}  # a bit for each sensor that has heard a target there,
        self._shadowed: dict[Cell, int] = {}  # and for each that has missed one there and then come back
        self._visits: collections.Counter[Cell] = collections.Counter()
        self._spells: dict[int, _Spell] = {}
        self._has_obstacles = False  # some sensor has been in a shadow, and has come back
        self._ever_heard = np.zeros(len(self._names), bool)
        self._reach = 0.0
        self._turns = 2.0  # of sensors that work and are in reach,
        self._taken = 1.0  # and how many of those they have heard

    def review(self, seen: list[Witnessed], is_quiet: NDArray[np.bool_]) -> None:
        """`is_quiet` says which have given nothing since the last review."""
        self._ever_heard |= ~is_quiet
        for number in [each for each in self._spells if not is_quiet[each]]:
            self._end_spell(number)
        self._turns *= _FADING
        self._taken *= _FADING
        missing: set[int] = set()
        placed = []
        for each in seen:
            position = each.track_position or each.position
            heard = [self._numbers[name] for name in each.sensors if name in self._numbers]
            if position is None or not heard or (self._floors[0] and each.floor is None):
                missing |= self._without_a_place(heard, is_quiet)
            else:
                cell = each.floor, math.floor(position[0] / self._cell), math.floor(position[1] / self._cell)
                placed.append(_Round(position, cell, heard))
        if placed:
            missing |= self._misses_among(placed, is_quiet)
            self._note_hearers(placed)
        for number in missing:
            self._spells[number].reviews += 1
            self._spells[number].is_proved |= self._has_no_excuse(number)

    @property
    def silent(self) -> set[int]:
        """Those whose silence neither chance nor an obstacle explains."""
        return {number for number, spell in self._spells.items() if spell.is_proved}

    @property
    def is_undecided(self) -> bool:
        """Whether some sensor has only just begun to miss targets, or alone misses them in the open."""
        is_open = len(self._spells) == 1 and not self._has_obstacles and not self.silent
        return is_open or not all(map(self._is_long, self._spells.values()))

    def _has_no_excuse(self, number: int) -> bool:
        spell = self._spells[number]
        still_stands = spell.has_stood and len(spell.cells) <= _STANDING_CELLS
        used_to_hear = still_stands or len(spell.known_cells) >= _KNOWN_CELLS
        is_in_the_open = spell.was_close and len(self._spells) == 1 and not self._has_obstacles
        has_lasted = spell.reviews > _LASTING
        is_plain = is_in_the_open and (spell.was_nearest or has_lasted)
        has_never_worked = spell.was_nearest and has_lasted and not self._ever_heard[number]
        return self._is_long(spell) and (used_to_hear or is_plain or has_never_worked)

    def _is_long(self, spell: _Spell) -> bool:
        missed = 1.0 - min(self._taken / self._turns, _BEST_SHARE) if self._turns else 1.0
        return spell.reviews >= _LEAST_REVIEWS and missed**spell.rounds < _FALSE_ALARM

    def _misses_among(self, rounds: list[_Round], is_quiet: NDArray[np.bool_]) -> set[int]:
        """A sensor is due if it is on the target's floor, and no further than one that heard it."""
        distances = np.linalg.norm(
            np.array([each.position for each in rounds])[:, None] - self._places, axis=2
        )
        counts = np.array([len(each.heard) for each in rounds])
        has_heard = np.zeros(distances.shape, bool)
        hearers = [number for each in rounds for number in each.heard]
        has_heard[np.repeat(np.arange(len(rounds)), counts), hearers] = True
        furthest = (distances * has_heard).max(axis=1)
        reaches = np.maximum.accumulate(np.maximum(furthest, self._reach))
        self._reach = float(reaches[-1])
        limits = np.where(counts == len(self._names) - 1, reaches, furthest)
        floors = np.array([each.cell[0] or "" for each in rounds])
        is_due = (distances <= limits[:, None]) & (self._floors == floors[:, None])
        self._turns += np.count_nonzero(is_due & ~is_quiet)
        self._taken += np.count_nonzero(is_due & has_heard)

        missing = set()
        for at, number in np.argwhere(is_due & is_quiet).tolist():
            position, cell, heard = rounds[at]
            if not self._mapped.is_unheard(self._names[number], cell[0], position):
                spell = self._miss(number, cell)
                spell.was_close |= bool(distances[at, number] < _USUAL_REACH * reaches[at])
                spell.was_nearest |= bool(distances[at, number] < distances[at, heard].min())
                missing.add(number)
        return missing

    def _note_hearers(self, rounds: list[_Round]) -> None:
        visited = set()
        for _, cell, heard in rounds:
            if cell in self._hearers or len(self._hearers) < _MOST_CELLS:
                self._hearers[cell] = self._hearers.get(cell, 0) | sum(1 << number for number in heard)
                visited.add(cell)
        self._visits.update(visited)

    def _without_a_place(self, heard: list[int], is_quiet: NDArray[np.bool_]) -> set[int]:
        """If only one sensor is missing, that may be why there is no position."""
        missing = set(np.flatnonzero(is_quiet).tolist()) if len(heard) == len(self._names) - 1 else set()
        self._turns += len(heard) * bool(missing)
        self._taken += len(heard) * bool(missing)
        for number in missing:
            spell = self._spells.setdefault(number, _Spell())
            spell.rounds += 1
            spell.was_close = spell.was_nearest = True
        return missing

    def _miss(self, number: int, cell: Cell) -> _Spell:
        spell = self._spells.setdefault(number, _Spell())
        spell.rounds += 1
        if cell in spell.cells or len(spell.cells) >= _MOST_CELLS:
            return spell
        spell.cells.add(cell)
        if (self._hearers.get(cell, 0) & ~self._shadowed.get(cell, 0)) >> number & 1:
            spell.known_cells.add(cell)
            spell.has_stood |= self._visits[cell] >= _STOOD and len(spell.cells) == 1
        return spell

    def _end_spell(self, number: int) -> None:
        """A short one was chance, and lowers the share that sensors are expected to hear."""
        spell = self._spells.pop(number)
        if not self._is_long(spell):
            self._turns += spell.rounds
        elif not spell.is_proved or len(spell.known_cells) < len(spell.cells) / 2:
            self._has_obstacles = True
            for cell in spell.cells & self._hearers.keys():
                self._shadowed[cell] = self._shadowed.get(cell, 0) | 1 << number
