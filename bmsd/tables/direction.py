"""Gives a current its sign, where a log writes that in a column of its own."""

import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

from bmsd.tables.header import Cells, cell_at
from bmsd.tables.words import plain_name

_NAMES = re.compile(
    "(step|work|charge|charging|battery|current|ups)?(state|status|mode|type|name|direction|dir|flow)"
    "|md|cd|command|step|operation"
)
_NEGATIVE = re.compile(r"\s*-[0.,]*[1-9]")
_STEP = "(cc|cv|cp|cr|ob|ol|lb){0,2}"  # a tester's mode, or a UPS's supply
_WORDS = (
    (-1, re.compile(f"{_STEP}(d|dch|dchg|dsg|dsch|dis|disch|dischr?g|discharg(e|ing)|out){_STEP}")),
    (1, re.compile(f"{_STEP}(c|ch|cha|chr?g|charg(e|ing)|in){_STEP}")),
)


@lru_cache(maxsize=256)
def _sign(state: str) -> int:
    return next((sign for sign, pattern in _WORDS if pattern.fullmatch(plain_name(state))), 0)


class Direction:
    """Follows the state of each row, until the current shows that it has a sign of its own."""

    def __init__(self, sign_of: Callable[[Cells], int]) -> None:
        self._sign_of = sign_of  # 0 where a row does not say
        self._needed = False
        self._signed = False

    def signed(self, current_a: float, cells: Cells) -> float | None:
        """None where the state has no say."""
        sign = 0 if self._signed else self._sign_of(cells)
        if not sign:
            return None
        if current_a < 0 and (sign < 0 or not self._needed):
            self._signed = True
            return None
        self._needed |= sign < 0
        return sign * abs(current_a)


def find_direction(header: Cells, head: Sequence[Cells], current: int) -> Direction | None:
    states = [position for position, name in enumerate(map(plain_name, header)) if _NAMES.fullmatch(name)]
    if not states or any(_NEGATIVE.match(cell_at(row, current)) for row in head):
        return None
    return Direction(lambda cells: next(filter(None, (_sign(cell_at(cells, n)) for n in states)), 0))


def given_direction(discharging: Sequence[tuple[int, str]]) -> Direction:
    """From the user's patterns for the columns that mark a discharge."""
    return Direction(
        lambda cells: (
            -1 if all(fnmatchcase(cell_at(cells, n).strip(), text) for n, text in discharging) else 1
        )
    )
