"""Simulated sensors and targets, for demos, tests and benchmarks."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simulators.rig import Rig

__all__ = ["Rig"]


def __getattr__(name: str) -> Any:
    """Imported on first use, so that the command starts quickly."""
    if name == "Rig":
        from simulators.rig import Rig

        return Rig
    raise AttributeError(f"module 'simulators' has no attribute {name!r}")
