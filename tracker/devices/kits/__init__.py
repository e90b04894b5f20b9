"""One module for each kit, found by being here.

A module has `UNIT`, the metres or seconds in one of the device's printed units, and one or both of these.
Each returns None for what is not its own, or not whole.

    parse(line, context)            a line of text, without any time or label before it
    parse_object(fields, context)   a JSON object
"""

import importlib
import pkgutil

KITS = [importlib.import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__)]
