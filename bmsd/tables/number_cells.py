"""Reads numbers however a locale or a spreadsheet spells them."""

import re
import unicodedata
from math import isfinite

from bmsd.tables.ambiguity import AmbiguousError
from bmsd.tables.units import Unit, Units, find_unit

_NOT_KNOWN = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "unknown", "unavailable")
_PARTS = re.compile(r"(?P<sign>[-+]?) ?(?P<digits>[.,]?\d[\d.,' ]*)(?P<power>[eE][-+]?\d+)?(?P<rest>.*)")
_EITHER_MARK = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is about one, or about a thousand
_DIGITS = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{3})+)(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?"),
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u2019": "'", "\0": " "})
_REMEDY = "give --decimal point or --decimal comma"


class StoredNumber(str):
    """A number that a workbook holds as such, so that its spelling says nothing of the locale."""

    __slots__ = ()


def _parts(text: str) -> re.Match[str] | None:
    plain = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).strip()
    if plain.startswith("(") and plain.endswith(")"):
        plain = "-" + plain[1:-1]
    elif plain.endswith("-"):
        plain = "-" + plain[:-1]
    return _PARTS.fullmatch(plain)


def starts_as_number(text: str) -> bool:
    return _parts(text) is not None


def is_blank(text: str) -> bool:
    return text.strip().lower() in _NOT_KNOWN


def mark_shown(text: str) -> str | None:
    """The decimal mark that a cell proves, if it does."""
    parts = None if isinstance(text, StoredNumber) else _parts(text)
    if parts is None or (_EITHER_MARK.fullmatch(parts["digits"].strip()) and not parts["power"]):
        return None
    fitting = [mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(parts["digits"].strip())]
    return fitting[0] if len(fitting) == 1 else None


def _finite(value: float, text: str) -> float:
    if not isfinite(value):
        raise ValueError(text)
    return value


class NumberReader:
    """Reads one column's cells. Raises ValueError for a cell that is no finite number."""

    def __init__(self, units: Units, unit: Unit, mark: str | None, table_mark: str | None) -> None:
        self._units = units
        self._mark = mark
        self._table_mark = table_mark  # what other columns show, for as long as this one shows none
        self._unproven: str | None = None  # a cell that was read without proof of its mark
        self._unit = unit
        self._converts = unit != units[0]

    @property
    def is_plain(self) -> bool:
        """Whether `float` gives the same as `read`, for every finite number that it takes."""
        return (self._mark or self._table_mark) == "." and not self._converts

    def read(self, text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            return self._spelled(text)
        if not isfinite(value):
            raise ValueError(text)
        if self._mark != "." and "." in text and not isinstance(text, StoredNumber):
            in_doubt_as_before = self._unproven and self._table_mark != "," and _EITHER_MARK.fullmatch(text)
            if self._mark or not in_doubt_as_before:
                return self._spelled(text)
        return _finite(self._unit.convert(value), text) if self._converts else value

    def _spelled(self, text: str) -> float:
        parts = _parts(text)
        if parts is None:
            raise ValueError(text)
        unit = find_unit(parts["rest"], self._units) if parts["rest"].strip(" °") else self._unit
        if unit is None or re.search(r"\d", parts["rest"]):
            raise ValueError(text)
        digits = parts["digits"].strip()
        mark = self._mark_for(text, digits)
        if not _DIGITS[mark].fullmatch(digits):
            raise ValueError(text)
        plain = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
        value = float(parts["sign"] + plain + (parts["power"] or ""))
        return _finite(value if unit == self._units[0] else unit.convert(value), text)

    def _mark_for(self, text: str, digits: str) -> str:
        if self._mark is not None:
            return self._mark
        assumed = self._table_mark or "."
        if shown := mark_shown(text):
            if self._unproven and shown != assumed:
                raise AmbiguousError(f"'{text}' puts the earlier '{self._unproven}' in doubt; {_REMEDY}")
            self._mark = shown
            return shown
        if _EITHER_MARK.fullmatch(digits):
            if self._table_mark is None and "," in digits:
                raise AmbiguousError(f"the comma in '{text}' may mark decimals or thousands; {_REMEDY}")
            self._unproven = text
        return assumed
