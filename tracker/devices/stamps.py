"""Dates, as terminal programs and tables write them."""

import datetime
import re

from tracker.logs import log


def parse_date(cell: str, day_first: bool = False) -> float:
    """Unix seconds. A date without a zone is taken as UTC."""
    if not re.search(r"\d:\d\d:\d\d|T\d{6}", cell):
        raise ValueError(cell)
    try:
        moment = datetime.datetime.fromisoformat(cell)
    except ValueError:
        from dateutil import parser

        try:
            moment = parser.parse(cell, dayfirst=day_first and not re.match(r"\d{4}", cell), tzinfos=_zone)
        except (OverflowError, ArithmeticError) as error:
            raise ValueError(cell) from error
    return (moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)).timestamp()


def _zone(name: str | None, offset: int | None) -> int:
    """Names such as CST mean several zones, and the machine's own must not decide."""
    if name and offset is None:
        log.warning("a time zone without an offset is taken as UTC", zone=name)
    return offset or 0
