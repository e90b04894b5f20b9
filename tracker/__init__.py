"""Positions from time-of-arrival ranges. The names in `__all__` are the whole public library."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tracker.engine.tracker import Tracker
    from tracker.errors import InputError
    from tracker.library.fix_types import Fix, Fixes
    from tracker.library.locate import locate, locate_arrivals, locate_many
    from tracker.library.paper_methods import in_region, init, ls, sfp, subproblem, swls
    from tracker.messages import FixMessage, Track, Wgs84, ZoneEvent
    from tracker.service.clients import Publisher, Subscriber
    from tracker.service.lockstep import Lockstep
    from tracker.service.prediction import predict
    from tracker.solvers.sdr import sdr
    from tracker.solvers.weiszfeld import weiszfeld

__all__ = [
    "Fix",
    "FixMessage",
    "Fixes",
    "InputError",
    "Lockstep",
    "Publisher",
    "Subscriber",
    "Track",
    "Tracker",
    "Wgs84",
    "ZoneEvent",
    "in_region",
    "init",
    "locate",
    "locate_arrivals",
    "locate_many",
    "ls",
    "predict",
    "sdr",
    "sfp",
    "subproblem",
    "swls",
    "weiszfeld",
]

# Imported on first use, so that a client does not wait for numba.
_HOMES = {
    "engine.tracker": ("Tracker",),
    "messages": ("FixMessage", "Track", "Wgs84", "ZoneEvent"),
    "errors": ("InputError",),
    "library.locate": ("locate", "locate_arrivals", "locate_many"),
    "library.paper_methods": ("in_region", "init", "ls", "sfp", "subproblem", "swls"),
    "library.fix_types": ("Fix", "Fixes"),
    "service.clients": ("Publisher", "Subscriber"),
    "service.lockstep": ("Lockstep",),
    "service.prediction": ("predict",),
    "solvers.sdr": ("sdr",),
    "solvers.weiszfeld": ("weiszfeld",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"tracker.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'tracker' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
