"""Joins readings that arrive each on a row of its own into whole rows."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

from bmsd.tables.blocks import TableRow, Tally
from bmsd.tables.header import Cells, cell_at
from bmsd.tables.layout import CellReader
from bmsd.tables.log_columns import STAND_INS
from bmsd.tables.number_cells import is_blank

MAX_AGE_S = 900.0

_HOLD_STEP_S = 60.0  # a current that is recorded on change gets a row this often while the voltage moves
_BEFORE_A_CHANGE_S = 1.0
_OF_ONE_ROW = ("time", "gap", "soc_ref", "min_voltage")
_RUNS = 3
_NEARLY_ALL = 0.95


def is_sparse(head: Sequence[Cells], voltage: int, currents: Sequence[int]) -> bool:
    """Whether voltage and current keep coming apart, rather than one of them dropping out."""
    kinds = [
        (not is_blank(cell_at(row, voltage)), any(not is_blank(cell_at(row, n)) for n in currents))
        for row in head
    ]
    halves = [kind for kind in kinds if kind != (True, True)]
    runs = sum(kind != (True, True) for kind, _ in groupby(kinds))
    apart = len(halves) > (len(kinds) / 3 if runs >= _RUNS else max(_NEARLY_ALL * len(kinds), _RUNS))
    return apart and all(map(any, zip(*kinds, strict=True)))


def joined(
    rows: Iterable[TableRow], fields: Sequence[CellReader], skipped: Tally, *, on_change: bool
) -> Iterator[TableRow]:
    """A row for each current, with the latest of every other reading."""
    held: dict[str, tuple[float, Any]] = {}
    last_s: float | None = None
    gap = False

    def whole(row: TableRow, own: dict[str, Any]) -> TableRow:
        fresh = {key: x for key, (at_s, x) in held.items() if on_change or own["time"] - at_s <= MAX_AGE_S}
        return row._replace(values=fresh | own | {"gap": gap or own.get("gap", False)})

    for row in rows:
        if not row.usable:
            continue
        time_s, new_current = row.values["time"], "current" in row.values
        holds = on_change and last_s is not None and time_s - last_s > _HOLD_STEP_S and not gap
        if holds and "current" in held and "voltage" in held and (new_current or not _all_read(row, fields)):
            # The old current flowed until now, and the new one must not be counted for that time.
            yield whole(row, {"time": time_s - _BEFORE_A_CHANGE_S})
        _hold(held, row, fields)
        gap |= row.values.get("gap", False) or (last_s is not None and "current" not in held)
        if new_current or (holds and "current" in held):
            if "voltage" in (result := whole(row, row.values)).values:
                yield result
                last_s, gap = time_s, False
            elif last_s is not None:
                skipped.add(row.line, "there is no recent voltage")


def _all_read(row: TableRow, fields: Sequence[CellReader]) -> bool:
    return all(field.column.key in row.values or not cell_at(row.cells, field.position) for field in fields)


def _hold(held: dict[str, tuple[float, Any]], row: TableRow, fields: Sequence[CellReader]) -> None:
    for field in fields:
        if cell_at(row.cells, field.position).strip().lower() in ("unavailable", "unknown"):
            held.pop("current" if field.column in STAND_INS else field.column.key, None)
    held.update((key, (row.values["time"], x)) for key, x in row.values.items() if key not in _OF_ONE_ROW)
