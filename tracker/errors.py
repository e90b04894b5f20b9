"""The one error that means "the user can mend this"."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """Bad usage or bad input. The message names the cause."""


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"this needs {error.name}: in the project's folder, run pip install '.[{extra}]'"
        ) from error
