"""Chooses among the columns that could serve, where a table holds more than one battery's readings."""

import re
from collections.abc import Callable, Mapping, Sequence

from bmsd.tables.ambiguity import shown
from bmsd.tables.columns import (
    Column,
    Place,
    candidates,
    is_owned,
    named,
    names_battery,
    owner,
    place_of,
    which,
)
from bmsd.tables.words import plain_name

_PROBE_NUMBER = re.compile(r"\d+[cfk]?$")


def choose(
    header: Sequence[str], columns: Sequence[Column], chosen: Mapping[str, str], warn: Callable[[str], None]
) -> dict[Column, Place]:
    """Each column's place. Raises AmbiguousError where the names leave a choice that matters."""
    options = {c: _options(header, c, chosen.get(c.key)) for c in columns}
    owners = _owners(header, options)
    if leading := owners - {""}:
        # Beside hv_current, the voltage is hv_voltage, even if another is simply called voltage.
        for column in (column for column in columns if column.word and column.key not in chosen):
            theirs = [n for n in named(header, column) if owner(header[n], column) in leading]
            options[column] = theirs if len(leading) == 1 and theirs else options[column]
        owners = _owners(header, options)
    if len(owners) > 1 and any(c.required and c.word and c.key not in chosen for c in columns):
        names = " and ".join(shown(header[options[c][0]]) for c in columns if c.required and c.word)
        warn(f"{names} are read as one battery's; if they are not, say which are with --column")
    places = {}
    for column, positions in options.items():
        if column.key not in chosen and (len(positions) > 1 or not column.required):
            positions = _narrowed(header, column, positions, owners, warn)
        if len(positions) > 1:
            raise which(header, column, positions)
        if positions:
            places[column] = place_of(header, positions[0], column)
    return places


def _owners(header: Sequence[str], options: Mapping[Column, list[int]]) -> set[str]:
    """Whose the voltage and the current are, as far as that is settled."""
    settled = [
        (c, header[found[0]]) for c, found in options.items() if c.required and c.word and len(found) == 1
    ]
    return {(owner(text, column) or "") if is_owned(text, column) else "" for column, text in settled}


def _options(header: Sequence[str], column: Column, chosen: str | None) -> list[int]:
    best = candidates(header, column, chosen)
    if chosen is not None or not best or plain_name(header[best[0]]) == plain_name(column.name):
        return best
    if column.hint:
        # A bare "Temperature" beside the battery's own is that of something else.
        own = {n: r for n, r in named(header, column).items() if names_battery(header[n], or_cell=True)}
        own = {n: found for n, found in own.items() if not is_owned(header[n], column)}
        return [n for n, found in own.items() if found == min(own.values())] or best
    if column.word and any(names_battery(header[n]) and not is_owned(header[n], column) for n in best):
        return [n for n in best if names_battery(header[n], or_cell=True)]
    return best


def _narrowed(
    header: Sequence[str],
    column: Column,
    positions: list[int],
    owners: set[str],
    warn: Callable[[str], None],
) -> list[int]:
    if positions and is_owned(header[positions[0]], column):
        same = [n for n in positions if owner(header[n], column) in owners]
        positions = same or (positions if column.required else [])
    if len(positions) < 2:
        return positions
    if column.extra:
        return []
    if column.hint and all(_PROBE_NUMBER.search(plain_name(header[n])) for n in positions):
        warn(
            f"{shown(header[positions[0]])} is read as the {column.key}, the first of several; "
            f"--column {column.key}=NAME takes another"
        )
        return positions[:1]
    return positions
