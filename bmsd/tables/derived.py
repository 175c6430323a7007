"""Works out the current of a log that has no column for it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain

from bmsd.tables.blocks import Block, Tally
from bmsd.tables.columns import Column, candidates, named
from bmsd.tables.log_columns import BOTH_WAYS, CURRENT, POWER, STAND_INS


def stand_ins(header: Sequence[str], chosen: Mapping[str, str]) -> Sequence[Column]:
    """The columns that give the current, if there is none for that or the user has chosen them."""
    if "current" in chosen:
        return ()
    found = {column: candidates(header, column, chosen.get(column.key)) for column in STAND_INS}
    asked = [column for column in STAND_INS if chosen.get(column.key)]
    if not asked and named(header, CURRENT).keys() - chain(*found.values()):
        return ()
    kinds = [kind for kind in (BOTH_WAYS, (POWER,)) if set(asked) <= set(kind)]
    return next((kind for kind in kinds if all(found[column] for column in kind)), ())


def with_current(blocks: Iterable[Block], skipped: Tally | None) -> Iterator[Block]:
    """A row that gives none is counted in `skipped`. Without that, each reading holds until its next."""
    held: dict[str, float] = {}
    for block in blocks:
        if not block.usable:
            yield block
            continue
        currents_a: list[float | None] = []
        block.values["current"] = currents_a
        keys = [column.key for column in STAND_INS if column.key in block.values]
        unusable = []
        for n, line in enumerate(block.lines):
            new = {key: x for key in (*keys, "voltage") if (x := block.values[key][n]) is not None}
            held = new if skipped else held | new
            currents_a.append(None if new.keys().isdisjoint(keys) else _current_a(held))
            if skipped and currents_a[n] is None:
                skipped.add(line, "current is empty")
                unusable.append((n, True))
        yield from block.split(unusable)


def _current_a(values: dict[str, float]) -> float | None:
    if POWER.key in values:
        return values[POWER.key] / values["voltage"] if values.get("voltage", 0) > 1e-3 else None
    return abs(values.get("charge_current", 0.0)) - abs(values.get("discharge_current", 0.0))
