"""Where a target really was, between the rows of a truth table."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tracker.analysis.series import Series
from tracker.arrays import Floats
from tracker.errors import InputError
from tracker.files.point_tables import Paths
from tracker.protocol import LARGEST_TIME
from tracker.site.ids import standard
from tracker.site.model import Site

_GAP = 10.0  # times the table's usual step: across a longer gap the path is unknown


class Truth:
    """A route's rows are its corners: however far apart they are, the target went straight between them."""

    def __init__(self, paths: Paths, yaws: Paths | None = None, is_route: bool = False) -> None:
        self.is_route = is_route
        self._yaws = Truth(yaws) if yaws else None
        paths = {name and standard(name): path for name, path in paths.items()}
        self._paths, self._size = paths, next(iter(paths.values())).shape[1] - 1
        steps = {name: np.diff(np.unique(path[:, 0])) for name, path in paths.items()}
        self._gaps = {
            name: max(_GAP * np.median(each), 1.0) if len(each) else 1.0 for name, each in steps.items()
        }

    @classmethod
    def standing(cls, point: Sequence[float]) -> "Truth":
        return cls({None: np.array([[-LARGEST_TIME, *point], [LARGEST_TIME, *point]])})

    def stands_for(self, names: Sequence[str]) -> bool:
        """One path is taken to be that of the only target, whatever they are called."""
        return len(self._paths) == 1 == len(names) and standard(names[0]) not in self._paths

    def at(self, names: Sequence[str], targets: NDArray[np.intp], times: Floats) -> Floats:
        """One row for each time, NaN where the table does not say. `targets` count through `names`."""
        if None in self._paths and len(names) > 1:
            raise InputError(
                "there are several targets, so the truth needs a target column, or --target must choose one"
            )
        positions = np.full((len(times), self._size), np.nan)
        for number in np.unique(targets).tolist():
            if (
                name := next(iter(self._paths)) if self.stands_for(names) else standard(names[number])
            ) in self._paths:
                positions[targets == number] = self._interpolated(name, times[targets == number])
        return positions

    def of_tags(self, site: Site, names: Sequence[str], targets: NDArray[np.intp], times: Floats) -> Floats:
        """As `at`, but a tag that the table lacks is placed by the position and the yaw of its body."""
        mounts = {name: mount for name, mount in site.mounts.items() if standard(name) not in self._paths}
        owners = [mounts[name].body if name in mounts else name for name in names]
        moving = [name for name in dict.fromkeys(owners) if name not in site.references] or owners
        numbers = np.array([moving.index(name) if name in moving else -1 for name in owners])[targets]
        positions = np.full((len(times), self._size), np.nan)
        positions[numbers >= 0] = self.at(moving, numbers[numbers >= 0], times[numbers >= 0])
        for number, name in enumerate(names):
            own = (targets == number) & ~np.isnan(positions[:, 0]) if name in mounts else None
            if own is None or not own.any():
                continue
            ahead, left, up = mounts[name].arm
            if ahead or left:
                if self._yaws is None:
                    raise InputError(
                        f"the path of body {owners[number]!r} needs a yaw, to place its tag {name!r}"
                    )
                out = complex(ahead, left) * np.exp(
                    1j * self._yaws.at(moving, numbers[own], times[own])[:, 0]
                )
                positions[own, :2] += np.column_stack([out.real, out.imag])
            positions[own, 2:] += up
        return positions

    def yaw_errors(self, estimates: Series) -> Floats:
        if self._yaws is None:
            return np.full(len(estimates.times), np.nan)
        true = self._yaws.at(estimates.names, estimates.targets, estimates.times)[:, 0]
        return np.asarray((estimates.yaws - true + np.pi) % (2 * np.pi) - np.pi)

    def of(self, targets: Sequence[str], times: Floats) -> Floats:
        """As `at`, for all of a run at once."""
        numbers = {name: number for number, name in enumerate(dict.fromkeys(targets))}
        positions = self.at(list(numbers), np.array([numbers[name] for name in targets]), times)
        if np.isnan(positions).all():
            raise self.mismatch(times)
        return positions

    def mismatch(self, times: Floats) -> InputError:
        ends = np.concatenate([path[[0, -1], 0] for path in self._paths.values()])
        return InputError(
            f"the truth matches nothing: it has targets {list(self._paths)[:5]} at times {ends.min():.3f} to "
            f"{ends.max():.3f}, and the data runs from {np.nanmin(times):.3f} to {np.nanmax(times):.3f}"
        )

    def _interpolated(self, name: str | None, times: Floats) -> Floats:
        clock, *axes = self._paths[name].T
        positions = np.stack([np.interp(times, clock, axis, np.nan, np.nan) for axis in axes], axis=1)
        after = np.searchsorted(clock, times).clip(0, len(clock) - 1)
        is_wide = clock[after] - clock[np.maximum(after - 1, 0)] > self._gaps[name]
        positions[is_wide & (times < clock[after]) & (not self.is_route)] = np.nan
        return positions
