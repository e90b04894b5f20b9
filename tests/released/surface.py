"""Describes the surface that programs rely on, in a form that can be stored and compared."""

import inspect

import click

import simulators.cli
import tracker
import tracker.cli


def commands():
    """For each command line, its arguments in order and its options by flag."""
    found = {}

    def walk(name, command):
        found[name] = {"arguments": [], "options": {}}
        for parameter in command.params:
            info = parameter.to_info_dict()
            described = {key: info.get(key) for key in ("nargs", "multiple", "required", "is_flag")}
            described["default"] = None if info["default"] is None else str(info["default"])
            described["choices"] = list(info["type"].get("choices", ()))
            if isinstance(parameter, click.Argument):
                found[name]["arguments"].append(described)
            else:
                found[name]["options"] |= dict.fromkeys(parameter.opts, described)
        if isinstance(command, click.Group):
            context = click.Context(command)
            for child in command.list_commands(context):
                walk(f"{name} {child}", command.get_command(context, child))

    walk("tracker", tracker.cli._tracker)
    walk("tracker-sim", simulators.cli._simulate)
    return found


def library():
    """For each public function and method its parameters; None for a property."""
    found = {}
    for name in tracker.__all__:
        value = getattr(tracker, name)
        if not inspect.isclass(value):
            found[name] = _parameters(value)
            continue
        found[name] = _parameters(value) if hasattr(value, "close") else None  # results are not user-made
        for member in dir(value):
            public = not member.startswith("_") and not hasattr(ValueError, member)
            if public or member in ("__iter__", "__len__", "__getitem__", "__enter__", "__exit__"):
                attribute = getattr(value, member)
                found[f"{name}.{member}"] = _parameters(attribute) if inspect.isfunction(attribute) else None
    return found


def _parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def keys(message, prefix=""):
    """Each key's path, with the kind of its value."""
    found = {}
    for key, value in message.items():
        kind = type(value).__name__
        found[prefix + key] = {"tuple": "list"}.get(kind, kind)
        if isinstance(value, dict):
            found |= keys(value, f"{prefix}{key}.")
    return found
