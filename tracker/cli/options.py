"""Options that several commands share."""

import dataclasses
import functools
import math
import string
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import click

from tracker.files.read_options import DEFAULT_TARGET, LENGTH_UNITS, TIME_UNITS, ReadOptions
from tracker.protocol import FIXES_ENDPOINT, MAX_ID_LENGTH, RANGES_ENDPOINT

Command = Callable[..., Any]
FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)


def finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(f"{text} is not a finite number.")
    return value


def positive(text: str) -> float:
    if not (value := finite(text)) > 0:
        raise ValueError(f"{text} is not above zero.")
    return value


def _amount(text: str, units: dict[str, float]) -> float:
    number = text.rstrip(string.ascii_letters)
    if (unit := text[len(number) :].lower()) not in units:
        raise ValueError(f"the unit of {text} is not one of {', '.join(filter(None, units))}.")
    return positive(number) * units[unit]


def duration(text: str) -> float:
    return _amount(text, {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400})


def size(text: str) -> float:
    return _amount(text, {"": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12})


def numbers(text: str) -> tuple[float, ...]:
    return tuple(map(finite, text.split(",")))


def identifier(text: str) -> str:
    if not 0 < len(text) <= MAX_ID_LENGTH:
        raise ValueError(f"an id has 1 to {MAX_ID_LENGTH} characters.")
    return text.encode().decode()  # refuses bytes that are no text


def assignment(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise ValueError(f"{text!r} is not NAME=VALUE.")
    return name, value


def column_choice(text: str) -> tuple[str, str]:
    """With nothing after the sign, the role is left unfilled."""
    return (text[:-1], "") if len(text) > 1 and text.find("=") == len(text) - 1 else assignment(text)


def site_option(required: bool = True) -> Callable[[Command], Command]:
    text = "The site: TOML, or a table sensor,x,y[,z]."
    return click.option("--site", "site_path", type=FILE, required=required, help=text)


def endpoint_option(name: str, text: str) -> Callable[[Command], Command]:
    default = {"ranges": RANGES_ENDPOINT, "fixes": FIXES_ENDPOINT}[name]
    return click.option(f"--{name}", default=default, show_default=True, metavar="ENDPOINT", help=text)


ranges_option = endpoint_option("ranges", "Where the tracker takes ranges.")
fixes_option = endpoint_option("fixes", "Where the tracker publishes.")
truth_option = click.option("--truth", "truth_path", type=FILE, help="A table time,[target,]x,y[,z].")
decimal_option = click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
encoding_option = click.option(
    "--encoding", help="For text that is neither UTF-8 nor UTF-16, such as cp1251."
)
ca_option = click.option(
    "--ca-file", type=FILE, help="For mqtts://, the authority's certificate, if it is private."
)
rate_option = click.option(
    "--rate",
    type=positive,
    metavar="HZ",
    help="Send the track this often, predicted to the moment of sending.",
)
targets_option = click.option(
    "--target", "targets", type=identifier, multiple=True, help="Only this target. Repeatable."
)
smooth_option = click.option("--smooth", is_flag=True, help="Estimate each track from later ranges too.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")


def with_options(command: Command, *options: Callable[[Command], Command]) -> Command:
    return functools.reduce(lambda wrapped, option: option(wrapped), reversed(options), command)


def key_options(command: Command) -> Command:
    """Passes `keys`: the keyword arguments that the client classes take."""

    @functools.wraps(command)
    def wrapped(key: Path | None, server_key: Path | None, **others: Any) -> Any:
        return command(keys={"key": key, "server_key": server_key}, **others)

    return with_options(
        wrapped,
        click.option("--key", type=FILE, help="This client's .key_secret file, for a tracker with keys."),
        click.option("--server-key", type=FILE, help="That tracker's public .key file."),
    )


def line_options(command: Command, hidden: bool = False) -> Command:
    option = functools.partial(click.option, hidden=hidden)
    groups = "It has groups named sensor and range, and may have target, time and epoch."
    return with_options(
        command,
        option("--pattern", metavar="REGEX", help=f"Reads the lines of an unknown kit. {groups}"),
        option(
            "--missing", multiple=True, metavar="VALUE", help="A value that means no reading. Repeatable."
        ),
        click.option(
            "--range-unit", type=click.Choice(list(LENGTH_UNITS)), help="For ranges that state no unit."
        ),
        option("--time-unit", type=click.Choice(list(TIME_UNITS)), help="For times that state no unit."),
    )


def reading_options(content: Literal["a run", "ranges", "baselines"]) -> Callable[[Command], Command]:
    """Passes `options`: what the user has said about the files. Those that do not apply are hidden."""
    is_survey = content == "baselines"
    of_ranges = functools.partial(click.option, hidden=is_survey)
    roles = "from, to or range" if is_survey else "time, target, sensor, range, sigma, epoch or a sensor's id"
    target = "The target of ranges that name none."
    if content == "a run":
        target += " If given, only this target is kept. It may be shell patterns, with commas between them."

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapped(**given: Any) -> Any:
            fields = {
                each.name: given.pop(each.name)
                for each in dataclasses.fields(ReadOptions)
                if each.name in given
            }
            fields["columns"] = dict(fields["columns"])
            fields["headers"] = tuple(tuple(text.split(",")) for text in fields["header"] if text)
            fields["header"] = fields["headers"][-1] if fields["headers"] else ()
            return command(options=ReadOptions(**fields), **given)

        return with_options(
            wrapped,
            click.option(
                "--header",
                metavar="[FILE:]NAME,NAME,...",
                multiple=True,
                help="Column names for a table that has none.",
            ),
            click.option(
                "--column",
                "columns",
                type=column_choice,
                multiple=True,
                metavar="[FILE:]ROLE=COLUMN",
                help=f"The column, by name or number, for {roles}. ROLE= leaves the role unfilled.",
            ),
            functools.partial(line_options, hidden=is_survey),
            of_ranges(
                "--date-order", type=click.Choice(["dmy", "mdy"]), help="For dates such as 01/02/2026."
            ),
            decimal_option,
            encoding_option,
            of_ranges("--target", type=identifier, default=DEFAULT_TARGET, show_default=True, help=target),
            of_ranges("--interval", type=positive, help="Seconds between rounds that carry no time."),
        )

    return decorate


read_options = reading_options("a run")
