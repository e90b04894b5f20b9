"""Ids that differ only in how they are written."""

import re
import unicodedata
from collections.abc import Collection
from decimal import Decimal

_WITH_POINT = re.compile(r"(\d+)\.0+")
_WITH_EXPONENT = re.compile(r"\d\.\d+[eE]\+\d\d?", re.ASCII)  # as NumPy and MATLAB write every number


def standard(name: str) -> str:
    """One spelling for those that are the same id: accents are composed, and 12.0 and 1.2e+01 are 12."""
    if whole := _WITH_POINT.fullmatch(name):
        return whole[1]
    if _WITH_EXPONENT.fullmatch(name) and (number := Decimal(name)) == int(number):
        return str(int(number))
    return unicodedata.normalize("NFC", name)


def spellings(names: Collection[str]) -> dict[str, str]:
    return {standard(name): name for name in names}


def loosely(name: str) -> str:
    """Without case, `0x`, leading zeros, or the separators of a MAC address."""
    bare = re.sub(r"[:\s-]", "", standard(name)).casefold().removeprefix("0x")
    return bare.lstrip("0") or bare[:1]


def mismatch(heard: Collection[str], expected: Collection[str]) -> str:
    """Says which ids were heard in place of which, and how they differ if that is a matter of spelling."""
    text = f"ranges come from {_some(heard)}, but the site expects {_some(expected)}"
    spellings = {loosely(name): name for name in expected}
    for name in heard:
        if (meant := spellings.get(loosely(name))) is not None:
            one, other = name.casefold(), meant.casefold()
            ways = {
                "case": sorted(filter(str.isalpha, name.removeprefix("0x")))
                != sorted(filter(str.isalpha, meant.removeprefix("0x"))),
                "0x": one.startswith("0x") != other.startswith("0x"),
                "leading zeros": one.removeprefix("0x").count("0") != other.removeprefix("0x").count("0"),
            }
            how = " and ".join(way for way, differs in ways.items() if differs) or "punctuation"
            return (
                f"{text}. {name} and {meant} differ only in {how}: write the ids in the site as"
                " they are heard"
            )
    return text


def _some(names: Collection[str]) -> str:
    shown = ", ".join(name[:24] for name in list(names)[:6])
    return f"{shown} and {len(names) - 6} more" if len(names) > 6 else shown
