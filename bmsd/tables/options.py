"""What a user says of a table where the file itself leaves room for doubt."""

from typing import ClassVar, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from bmsd.schema import Positive, Settings, unknown
from bmsd.tables.columns import Column
from bmsd.tables.log_columns import COLUMNS, STAND_INS
from bmsd.tables.units import find_unit


class TableOptions(Settings):
    """Each key is set by the flag of its name. A kind of table subclasses this and lists its columns."""

    wanted: ClassVar[tuple[Column, ...]]

    column: dict[str, str] = Field(default_factory=dict)  # a header, or a position from 1; empty for none
    unit: dict[str, str] = Field(default_factory=dict)
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    time_zone: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @field_validator("column", "unit")
    @classmethod
    def _by_key(cls, values: dict[str, str]) -> dict[str, str]:
        keys = {name: column.key for column in cls.wanted for name in (column.key, column.name)}
        for name in values:
            if name.lower() not in keys:
                raise ValueError(unknown("key", name, (column.key for column in cls.wanted)))
        return {keys[name.lower()]: value for name, value in values.items()}

    @field_validator("unit")
    @classmethod
    def _known_units(cls, values: dict[str, str]) -> dict[str, str]:
        for column in cls.wanted:
            if column.key in values and not find_unit(values[column.key], column.units):
                raise ValueError(unknown("unit", values[column.key], (unit.symbol for unit in column.units)))
        return values

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (LookupError, ValueError, OSError):
            raise ValueError("is not a known time zone; write it as Europe/Berlin") from None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("is not a known encoding; try cp1252, cp1251, gbk or shift_jis") from None
        return name


class LogOptions(TableOptions):
    """What a user says of a log where the file itself does not."""

    wanted = (*COLUMNS, *STAND_INS)

    invert_current: bool = False
    only: dict[str, str] = Field(default_factory=dict)  # a column's header, and the text of the wanted rows
    discharge_when: dict[str, str] = Field(default_factory=dict)  # likewise; the text may hold a *
    max_interval_s: Positive | None = None  # any longer one is a hole, and no other
