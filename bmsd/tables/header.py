"""Finds a table's header among its first rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from bmsd.tables.number_cells import starts_as_number
from bmsd.tables.units import AMPERES, VOLTS, find_unit

MAX_TITLE_ROWS = 500
MAX_TITLE_CELLS = 5000  # so that a wide table with no header is refused quickly

_DEVICE_NUMBER = re.compile(r"\s*\[(\d+)\]")
_ZONE = re.compile(r"([A-Z][a-z]+(?:/[\w-]+)+|UTC)\b.*")

Cells = list[str]
IsHeader = Callable[[Cells], bool]


class Header(NamedTuple):
    """A table's names for its columns."""

    line: int  # the last that it takes up
    cells: Cells


class StackedHeader(Cells):
    """Made of two rows: the devices, and below them their quantities."""

    time_zone: str | None = None  # written below the name of the time column


def cell_at(cells: Cells, position: int) -> str:
    return cells[position] if position < len(cells) else ""


def find_header(rows: Iterable[tuple[int, Cells]], is_header: IsHeader) -> Header | None:
    """Reads no further than the header."""
    above: Cells = []
    seen = 0
    for count, (line, cells) in enumerate(rows):
        if count > MAX_TITLE_ROWS or seen > MAX_TITLE_CELLS:
            break
        filled = [text for text in cells if text]
        seen += len(filled)
        alone = is_header(cells)
        if (
            (not alone or len(set(filled)) < len(filled))
            and (both := _stacked(above, cells))
            and is_header(both)
        ):
            return Header(line, both)
        if alone:
            return Header(line, _with_units(above, cells))
        above = cells
    return None


def _with_units(above: Cells, names: Cells) -> Cells:
    """Some programs write the row of units first."""
    if len(above) != len(names) or not all(any(find_unit(x, of) for x in above) for of in (VOLTS, AMPERES)):
        return names
    return [f"{name} ({unit})" if unit.strip() else name for unit, name in zip(above, names, strict=True)]


def _stacked(upper: Cells, lower: Cells) -> StackedHeader | None:
    if len(upper) != len(lower) or sum(map(bool, upper)) < 2 or sum(map(starts_as_number, lower)) > 1:
        return None
    header = StackedHeader()
    group = ""
    devices = Counter(_DEVICE_NUMBER.sub("", top).strip() for top in set(map(str.strip, upper)))
    for top, name in zip(upper, lower, strict=True):
        if zone := _ZONE.fullmatch(name.strip()):
            header.time_zone, name = zone[1], ""
        device = _DEVICE_NUMBER.sub("", top).strip()
        top = _DEVICE_NUMBER.sub(r" \1", top).strip() if devices[device] > 1 else device
        group = (top or group) if name.strip() else ""  # a merged cell stands above its first column only
        header.append(f"{group} {name.strip()}".strip() or top)
    return header
