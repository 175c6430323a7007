"""Finds the wanted columns, and their units, in a header."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Literal, NamedTuple

from bmsd.tables.ambiguity import AmbiguousError, shown
from bmsd.tables.units import Units, find_unit
from bmsd.tables.words import plain_name, words_of

WITH_UNIT = "(?=.*@)"  # after an alias that is too vague without a unit of the column's kind

_MAX_HEADER_CHARACTERS = 100
_BATTERY = "battery|batt?|pack|string|bank|bms|bmv|(?:smart)?shunt"
_FILLER = f"(?:{_BATTERY}|cell|monitor|sensor|terminal|measured|actual|main|dc)*"
# What else a vehicle or a house measures, and what is a setting or an extreme rather than a reading.
_FOREIGN = re.compile(
    "motor|engine|inverter|charger|controller|alternator|coolant|oil|cabin|cpu|mcu|board|pcb|mos|mosfet|fets?"
    "|pv|solar|panel|mppt|grid|ac|load|input|output|midpoint|limit|set|setpoint|target|nominal|alarm|cutoff"
    "|balanc(e|er|ing)|tube|array|esc|axis|phase|heatsink"
)
_NOT_THE_WHOLE = re.compile(r"cell\d*|min|minimum|max|maximum|lowest|highest|delta|(dis)?charg(e|ing)")
_BRACKETED = re.compile(r"(.+?)[(\[{](.*)[)\]}]\W*")
_PROBE_AFTER_UNIT = re.compile(r"(\([^()]*\))_(\d+)$")
_BEFORE_A_UNIT = ("in", "deg", "degree", "degrees")
_LESSER = 50
_OWNED = 100  # the rank of a name such as house_voltage, below every alias


class Column(NamedTuple):
    """A column that a reader wants."""

    key: str  # as flags name it
    name: str  # as a clean file names it
    aliases: tuple[str, ...]  # patterns for other names, in lower case without spaces; best first
    units: Units = ()
    kind: Literal["number", "time", "text", "flag"] = "number"
    required: bool = True
    doubt_above: float = math.inf  # a first value above this, with no unit stated, is in another unit
    limits: tuple[float, float] | None = None  # a value outside them is unreadable
    hint: str | None = None  # a pattern for part of a header that may be meant for this column
    word: str | None = None  # a pattern for the word that names it beside its owner's name
    lesser: str | None = None  # a pattern for names that are meant only where there is no other
    extra: bool = False  # not worth a question: its unit is told by size, and in doubt it is left out
    header: str | None = None  # its text in one table, where that is known already


class Place(NamedTuple):
    """Where a column is."""

    position: int
    unit: str | None  # as the header writes it


def is_foreign(header: str) -> bool:
    """Whether a header says that it is about something else than the battery's own reading."""
    return any(_FOREIGN.fullmatch(word.casefold()) for word in words_of(header))


def names_battery(header: str, *, or_cell: bool = False) -> bool:
    return re.search(_BATTERY + "|cell" * or_cell, plain_name(header)) is not None


def _name_and_unit(header: str, units: Units) -> tuple[list[str], str | None]:
    header = _PROBE_AFTER_UNIT.sub(r" \2\1", unicodedata.normalize("NFKC", header).strip())
    if bracketed := _BRACKETED.fullmatch(header):
        name, unit = _name_and_unit(bracketed[1], units)
        if "=" in bracketed[2] or re.fullmatch(_BATTERY, plain_name(bracketed[2])):
            return name, unit
        # A remark in brackets leaves a unit before it standing.
        return name, unit if unit and not find_unit(bracketed[2], units) else bracketed[2]
    words = words_of(header)
    if not words or not find_unit(words[-1], units) or words[-2:-1] == ["of"]:  # as in time of day
        return words, None
    return [word for word in words[:-1] if word.casefold() not in _BEFORE_A_UNIT], words[-1]


def place_of(header: Sequence[str], position: int, column: Column) -> Place:
    return Place(position, _name_and_unit(header[position], column.units)[1])


def owner(header: str, column: Column) -> str | None:
    """Whose reading a header such as `sensor.house_battery_voltage` names: here, `house`."""
    name = " ".join(_name_and_unit(header, column.units)[0]).casefold()
    if column.hint:
        name = re.sub(r" \d+$", "", name)  # a probe's number
    words = name.replace("state of charge", "soc").split()
    others = [word for word in words if not re.fullmatch(column.word or "", word)]
    if len(others) == len(words) or any(map(_NOT_THE_WHOLE.fullmatch, others)):
        return None
    return " ".join(word for word in others if not re.fullmatch(f"{_FILLER}|mean|avg|last|value|total", word))


@cache
def _patterns(aliases: tuple[str, ...]) -> list[re.Pattern[str]]:
    return [re.compile(f"{_FILLER}(?:{alias}){_FILLER}@?") for alias in aliases]


@lru_cache(maxsize=4096)
def rank(header: str, column: Column) -> int | None:
    """How well a header names a column; lower is better."""
    if len(header) > _MAX_HEADER_CHARACTERS:
        return None
    if plain_name(header) == plain_name(column.name):
        return 0
    if not column.aliases or is_foreign(header):
        return None
    words, unit = _name_and_unit(header, column.units)
    name = "".join(words)
    known_unit = bool(unit and find_unit(unit, column.units))
    if unit and re.fullmatch(_FILLER, name.casefold()):
        name = unit  # as in batt_mv
    # By custom t is time, and T or T_batt is temperature; but a unit overrules that.
    is_t = re.fullmatch(f"{_FILLER}t{_FILLER}", name.casefold())
    if is_t and not (known_unit if unit else (name == "t") == (column.kind == "time")):
        return None
    for number, pattern in enumerate(_patterns(column.aliases), 1):
        if pattern.fullmatch(name.casefold() + "@" * known_unit):
            return number + _LESSER * bool(column.lesser and re.match(column.lesser, name.casefold()))
    return _OWNED if column.word and owner(header, column) is not None else None


def is_owned(header: str, column: Column) -> bool:
    """Whether a header names a column only beside a name that is not known."""
    return rank(header, column) == _OWNED


def named(header: Sequence[str], column: Column) -> dict[int, int]:
    """The rank of each position that names a column."""
    if column.header is not None:
        return {header.index(column.header): 0}
    return {n: found for n, text in enumerate(header) if text and (found := rank(text, column)) is not None}


def candidates(header: Sequence[str], column: Column, chosen: str | None) -> list[int]:
    """The positions that name a column equally well. `chosen` is a user's header or number for it."""
    if chosen is None:
        ranks = named(header, column)
        best = min(ranks.values(), default=None)
        return [n for n, found in ranks.items() if found == best]
    if chosen.isdecimal():
        return [n for n, text in enumerate(header) if str(n + 1) == chosen and plain_name(text)[:1].isalpha()]
    exact = [n for n, text in enumerate(header) if chosen and text.strip() == chosen.strip()]
    wanted = plain_name(chosen)
    return (
        exact
        or [n for n, text in enumerate(header) if "" != plain_name(text) == wanted]
        or [
            n
            for n, text in enumerate(header)
            if "" != "".join(_name_and_unit(text, column.units)[0]).casefold() == wanted
        ]
    )


def which(header: Sequence[str], column: Column, positions: Sequence[int]) -> AmbiguousError:
    """The question to ask where several positions name a column."""
    choices = " or ".join(f"{n + 1} ({shown(header[n])})" for n in positions[:10])
    name = header[positions[0]].strip()
    by_name = shown(name) == f"'{name}'" and "'" not in name and header.count(header[positions[0]]) == 1
    example = shown(name) if by_name else positions[0] + 1
    return AmbiguousError(
        f"the {column.key} may be column {choices}; choose with --column {column.key}={example}"
    )


def locate(header: Sequence[str], column: Column, chosen: str | None) -> Place | None:
    """A column's place, if the header has it under a known name."""
    positions = [n for n in candidates(header, column, chosen) if chosen or not is_owned(header[n], column)]
    if len(positions) > 1:
        raise which(header, column, positions)
    return place_of(header, positions[0], column) if positions else None
