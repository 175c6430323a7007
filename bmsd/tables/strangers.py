"""Finds the rows of a log that are not its battery's samples: summaries, and another battery's."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise

from bmsd.tables.ambiguity import AmbiguousError, shown
from bmsd.tables.blocks import Block, Tally
from bmsd.tables.header import Cells, cell_at
from bmsd.tables.number_cells import is_blank, starts_as_number
from bmsd.tables.words import plain_name

_WORDS = "total totals sum summe summary average avg mean median min minimum max maximum mittelwert std"
_PHRASES = ("subtotal", "grand total", "step summary", "cycle summary")
_LABELS = frozenset(
    spell(word) + end
    for word in (*_WORDS.split(), *_PHRASES)
    for spell in (str, str.capitalize, str.title, str.upper)
    for end in ("", ":", ".")
)
_BATTERY = re.compile(
    "(battery|batt?|pack|string|bank|cell|device|bms|vehicle)(id|name|no|nr|number|serial|sn|address|addr)?|vin"
)
_PERHAPS_BATTERY = re.compile(
    "(sensor|source|channel|chan|ch|host|node|module|unit|instance|address|addr|slave|serial|mac|tags"
    "|sn|ip|topic|location|site|label)?(id|name|no|nr|number)?"
)
_MAX_BATTERIES = 32
_IS_WORD = re.compile(r"\s*([^\W\d_]|\d+%)").match
_IS_DECIMAL = re.compile(r"[-+]?\d*[.,]\d+").fullmatch


class Summaries:
    """Rows that sum others up: labelled so, or standing in the margin as a tester's steps and cycles do."""

    def __init__(self, header: Cells, head: Sequence[Cells], used: Collection[int]) -> None:
        # A word that fills a column is a mode, such as a fan's "max".
        counts = Counter(text for row in head for text in _LABELS.intersection(row))
        self._labels = _LABELS - {text for text, count in counts.items() if count > max(2, len(head) / 10)}
        width = next(n for n, text in enumerate(header) if text.strip())
        in_margin = sum(any(row[:width]) for row in head)
        self._margin = width if 2 * in_margin < len(head) else 0
        numbers = [int(text) for row in head if re.fullmatch("[0-9]{1,9}", text := cell_at(row, 0).strip())]
        counted = len(numbers) > 2 and all(b == a + 1 for a, b in pairwise(numbers))
        self._numbered = counted and 0 not in used

    def holds(self, cells: Cells) -> bool:
        # A word in any language stands out in a column of row numbers.
        if self._numbered and _IS_WORD(first := cell_at(cells, 0)) and not is_blank(first):
            return True
        return not self._labels.isdisjoint(cells) or any(cells[: self._margin])


def without_appendix(blocks: Iterable[Block], skipped: Tally) -> Iterator[Block]:
    """Leaves out a table of results that stands below the samples, after an empty row and its own header."""
    last_line, last_s = math.inf, -math.inf
    below = False
    for block in blocks:
        if not block.usable:
            names = [text for text in block.cells[0] if text.strip()]
            is_heading = len(names) > 2 or not _LABELS.isdisjoint(names)
            below |= block.lines[0] > last_line + 1 and is_heading and not any(map(starts_as_number, names))
            yield block
            continue
        for n, time_s in enumerate(block.values["time"]):
            if not below or time_s > last_s:
                yield block.part(n) if n else block
                last_line, last_s, below = block.lines[-1], block.values["time"][-1], False
                break
            skipped.add(block.lines[n], "it belongs to another table")


class OneBattery:
    """Refuses a table in which a column says that the rows are of several batteries."""

    def __init__(self, header: Cells, head: Sequence[Cells], used: Collection[int]) -> None:
        self._header = header
        self._columns: list[
            tuple[int, str, bool]
        ] = []  # with the first text, and whether it surely is a name
        for position, name in enumerate(map(plain_name, header)):
            certain = _BATTERY.fullmatch(name)
            if position in used or not name or not (certain or _PERHAPS_BATTERY.fullmatch(name)):
                continue
            texts = [text for row in head if (text := cell_at(row, position).strip())]
            # A number under "battery" may be its percentage.
            is_name = bool(certain and texts and (certain[2] or not starts_as_number(texts[0])))
            if is_name or take_turns(texts):
                self._columns.append((position, texts[0], True))
            elif texts[1:2] and texts[0] == texts[1]:
                self._columns.append((position, texts[0], False))

    def checked(self, blocks: Iterator[Block]) -> Iterator[Block]:
        last: tuple[Cells, float] = [], -math.inf
        for block in blocks:
            if block.usable and self._columns:
                for line, cells, time_s in zip(block.lines, block.cells, block.values["time"], strict=True):
                    self._check(line, cells, last[0] if time_s < last[1] else None)
                    last = cells, time_s
            yield block

    def _check(self, line: int, cells: Cells, before: Cells | None) -> None:
        """`before` is the row above, if the time starts again here."""
        for position, first, is_name in self._columns:
            text = cell_at(cells, position).strip()
            if text not in ("", first) and (
                is_name or (before and cell_at(before, position).strip() != text)
            ):
                column = self._header[position].strip()
                raise AmbiguousError(
                    f"column {shown(column)} tells several batteries apart, {shown(first)} and "
                    f"{shown(text)}; choose one with --only {shown(f'{column}={first}')}",
                    line,
                )


def take_turns(texts: Sequence[str]) -> bool:
    names = set(texts)
    changes = sum(a != b for a, b in pairwise(texts))
    few = 1 < len(names) <= min(_MAX_BATTERIES, len(texts) / 2)
    return few and 2 * changes > len(texts) and not any(map(_IS_DECIMAL, names))
