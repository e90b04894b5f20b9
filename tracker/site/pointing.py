"""The directions in which sensors see targets, for arrays of them. All angles are in radians."""

import numpy as np

from tracker.arrays import Floats


def angles_of(lines: Floats, facing: Floats | float, tilt: Floats | float) -> tuple[Floats, Floats]:
    """The azimuths and the elevations of these lines from sensors, which have two coordinates or three."""
    turned = (lines[..., 0] + 1j * lines[..., 1]) * np.exp(-1j * facing)
    z = lines[..., 2] if lines.shape[-1] == 3 else 0.0
    tilted = (turned.real + 1j * z) * np.exp(-1j * tilt)
    return np.arctan2(turned.imag, tilted.real), np.arctan2(tilted.imag, np.hypot(tilted.real, turned.imag))


def wrapped(angles: Floats) -> Floats:
    return (angles + np.pi) % (2.0 * np.pi) - np.pi
