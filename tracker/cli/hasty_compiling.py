"""Saves a quarter of the first start, in a process that only fills the cache and never runs what it compiles.

numba optimises each function together with all that it calls, and makes machine code of it, although only the
outermost function's is ever run. It has no setting against that, so this replaces some of its private
methods. With a numba in which they have changed, the worker gains nothing, or it fails and is run again
without.
"""

from collections.abc import Callable
from typing import Any

from numba.core import codegen, event


class Nesting(event.Listener):
    """How deep numba is in the functions that it compiles. `on_kernel` is called as each of ours is done."""

    def __init__(self, on_kernel: Callable[[], None]) -> None:
        self.depth, self._on_kernel = 0, on_kernel
        event.register("numba:compile", self)

    def on_start(self, _: event.Event) -> None:
        self.depth += 1

    def on_end(self, happening: event.Event) -> None:
        self.depth -= 1
        if happening.data["dispatcher"].py_func.__module__.startswith("tracker"):
            self._on_kernel()


def compile_hastily(nesting: Nesting) -> None:
    def for_callees(owner: type, name: str, instead: Callable[..., Any]) -> None:
        usual = getattr(owner, name)
        setattr(owner, name, lambda *given: (instead if nesting.depth > 1 else usual)(*given))

    for_callees(codegen.JITCodeLibrary, "_optimize_final_module", lambda _: None)
    for_callees(
        codegen.JITCodeLibrary, "_finalize_final_module", lambda library: setattr(library, "_finalized", True)
    )
    for_callees(codegen.JITCPUCodegen, "set_env", lambda *_: None)
