"""Any CAN device that a DBC file describes."""

import math
import re
from typing import NamedTuple, Self

from cantools.database import DecodeError, Message, Signal
from pydantic import PrivateAttr, field_validator, model_validator

from bmsd.schema import FilePath, Settings, key_error, unknown
from bmsd.sources.decoder import EXTENDED, CanDecoder, Reading, cell_range, frame_id
from bmsd.sources.devices import dbc_file
from bmsd.sources.devices.j1939_family import RUNNING_RPM, group_number
from bmsd.sources.source import CanSource, Measure

_Units = dict[str, tuple[float, float]]  # the gain and offset that give our unit

_VOLTS: _Units = {"mv": (0.001, 0), "millivolt": (0.001, 0), "kv": (1000, 0)}
_AMPS: _Units = {"ma": (0.001, 0), "milliamp": (0.001, 0), "ka": (1000, 0)}
_FAHRENHEIT, _KELVIN = (5 / 9, -160 / 9), (1, -273.15)
_DEGREES: _Units = {"f": _FAHRENHEIT, "fahrenheit": _FAHRENHEIT, "k": _KELVIN, "kelvin": _KELVIN}
_ROLES: dict[str, tuple[Measure, str, _Units]] = {
    "voltage": ("voltage", "voltage_v", _VOLTS),
    "current": ("current", "current_a", _AMPS),
    "temperature": ("temperature", "temperature_c", _DEGREES),
    "soc": ("soc", "device_soc", {}),
    "cells": ("cells", "cells", _VOLTS),
    "cell_min": ("cells", "cell_min_v", _VOLTS),
    "cell_max": ("cells", "cell_max_v", _VOLTS),
    "min_voltage": ("min_voltage", "min_voltage_v", _VOLTS),
    "engine_running": ("engine", "engine_running", {}),
    "engine_speed": ("engine", "engine_running", {}),
    "ignition_on": ("ignition", "ignition_on", {}),
}
_NO_VALUE = re.compile(
    r"\b(s?na|n/a|not ?avail\w*|unavail\w*|invalid|not ?valid|error|fault|fail\w*|init\w*|unknown|"
    r"undefined|reserved|no ?(data|value|signal)|fehler|ung(ü|ue)ltig|nicht verf\w*)\b",
    re.IGNORECASE,
)
_BETWEEN_WORDS = re.compile(r"_|(?<=[a-z])(?=[A-Z])")
_USUAL_C = (-30.0, 80.0)
_IF_WRONG = "if that is wrong, set `check_ranges: false`"
_MISFITS_TO_WARN = 5
_J1939_ANY_SENDER = 0xFE
_J1939_FIRST_CODE = 0xFB  # a top byte from here up is no measurement


class Signals(Settings):
    voltage: str | None = None
    current: str | None = None
    temperature: str | None = None
    soc: str | None = None
    cells: tuple[str, ...] = ()
    cell_min: str | None = None
    cell_max: str | None = None
    min_voltage: str | None = None
    engine_running: str | None = None
    engine_speed: str | None = None
    ignition_on: str | None = None

    @field_validator("cells", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return (value,) if isinstance(value, str) else value


class _Mapped(NamedTuple):
    """A signal, and how its raw value becomes one of our quantities."""

    role: str
    message: Message
    alone: Message
    name: str
    gain: float
    offset: float
    lowest: float  # raw, like the next two
    highest: float
    no_value: frozenset[int]


def _raw_range(signal: Signal) -> tuple[float, float]:
    low, high = signal.minimum, signal.maximum
    if low is None or high is None or low >= high or not signal.scale:
        return -math.inf, math.inf
    ends = sorted((limit - signal.offset) / signal.scale for limit in (low, high))
    rounding = 0 if signal.is_float else 0.5
    return ends[0] - rounding, ends[1] + rounding


def _unit(role: str, signal: Signal) -> tuple[float, float]:
    if role == "soc":
        is_fraction = signal.maximum == 1 and "%" not in (signal.unit or "") and signal.scale < 1
        return (1 if is_fraction else 0.01), 0
    word = re.sub(r"deg(rees?)?|[^a-z]|s$", "", (signal.unit or "").lower())
    return _ROLES[role][2].get(word, (1, 0))


class _Decoder(CanDecoder):
    def __init__(self, mapped: tuple[_Mapped, ...]) -> None:
        self._by_id: dict[int, list[_Mapped]] = {}
        self._by_group: dict[int | None, list[_Mapped]] = {}
        for item in mapped:
            identifier = frame_id(item.message.frame_id, extended=item.message.is_extended_frame)
            self._by_id.setdefault(identifier, []).append(item)
            if item.message.protocol == "j1939" and identifier & EXTENDED:
                self._by_group.setdefault(group_number(identifier), []).append(item)
        self._cell_count = sum(item.role == "cells" for item in mapped)
        self._cells_v: dict[_Mapped, float | None] = {}
        self._ever_in_range: dict[str, bool] = {}
        self._misfits: dict[str, int] = {}  # in a row

    @property
    def warning(self) -> str | None:  # type: ignore[override]
        if names := ", ".join(name for name, fitted in self._ever_in_range.items() if not fitted):
            return f"no value of {names} is in the DBC's range; {_IF_WRONG}"
        if names := ", ".join(name for name, count in self._misfits.items() if count >= _MISFITS_TO_WARN):
            return f"{names} is outside the DBC's range; {_IF_WRONG}"
        return None

    def _signals(self, frame_id: int) -> list[_Mapped]:
        return self._by_id.get(frame_id) or [
            item
            for item in self._by_group.get(group_number(frame_id), ())
            if item.message.frame_id & 0xFF in (_J1939_ANY_SENDER, frame_id & 0xFF)
        ]

    def wants(self, frame_id: int) -> bool:
        return bool(self._signals(frame_id))

    def decode(self, frame_id: int, data: bytes) -> Reading:
        reading: Reading = {}
        for item in self._signals(frame_id):
            try:
                raws = item.alone.decode_simple(data, False, scaling=False, allow_truncated=True)
            except DecodeError:  # another value of its multiplexer
                continue
            if isinstance(raw := raws.get(item.name), int | float):
                self._store(reading, item, self._value(item, raw))
            elif len(data) < item.message.length:
                self.bad_frames += 1
        return reading

    def _value(self, item: _Mapped, raw: float) -> float | None:
        if raw in item.no_value:
            return None
        if not (item.lowest <= raw <= item.highest and math.isfinite(raw)):
            self.bad_frames += 1
            self._ever_in_range.setdefault(item.name, False)
            self._misfits[item.name] = self._misfits.get(item.name, 0) + 1
            self.out_of_range += math.isfinite(raw)
            return None
        self._ever_in_range[item.name] = True
        self._misfits[item.name] = 0
        return round(raw * item.gain + item.offset, 9)

    def _store(self, reading: Reading, item: _Mapped, value: float | None) -> None:
        if item.role == "cells":
            self._cells_v[item] = value
            if len(self._cells_v) == self._cell_count:
                reading |= cell_range([cell_v for cell_v in self._cells_v.values() if cell_v])
                self._cells_v.clear()
        elif item.role == "engine_speed" and value is not None:
            reading["engine_running"] = value >= RUNNING_RPM
        else:
            reading[_ROLES[item.role][1]] = value


class Dbc(CanSource):
    """Any CAN device, described by a DBC file."""

    PERIOD_S = 0.1

    dbc: FilePath
    signals: Signals
    not_available: dict[str, int] = {}  # noqa: RUF012  # pydantic copies it
    check_ranges: bool = True

    _mapped: tuple[_Mapped, ...] = PrivateAttr(())

    @model_validator(mode="after")
    def _find_signals(self) -> Self:
        try:
            database = dbc_file.load(self.dbc)
        except ValueError as error:
            raise key_error("dbc", str(error)) from None
        names = self.signals.model_dump(exclude_defaults=True)
        if not names:
            raise key_error("signals", "must name a signal, as in {voltage: PackVolts, current: PackAmps}")
        if {"engine_running", "engine_speed"} <= names.keys():
            raise key_error("signals", "has both engine_running and engine_speed; keep one")
        for role in self.not_available.keys() - names.keys():
            raise key_error("not_available", unknown("signal", role, names))
        mapped = []
        for role, given in names.items():
            for name in given if role == "cells" else (given,):
                try:
                    found = dbc_file.find(database, name, many=role == "cells")
                    mapped += [self._map(role, message, signal) for message, signal in found]
                except ValueError as error:
                    raise key_error("signals", f"{role}: {error}") from None
        self._mapped = tuple(dict.fromkeys(mapped))
        return self

    def _map(self, role: str, message: Message, signal: Signal) -> _Mapped:
        gain, offset = _unit(role, signal)
        codes = {raw for raw, text in (signal.choices or {}).items() if _means_no_value(str(text))}
        if role in self.not_available:
            codes.add(self.not_available[role])
        if signal.is_signed:  # a code is often written as its bits, such as 0x8000
            codes |= {code - (1 << signal.length) for code in codes}
        lowest, highest = _raw_range(signal) if self.check_ranges else (-math.inf, math.inf)
        if message.protocol == "j1939" and not signal.is_signed and signal.length % 8 == 0:
            highest = min(highest, (_J1939_FIRST_CODE << signal.length - 8) - 1)
            codes.add((1 << signal.length) - 1)
        if message.protocol == "j1939" and signal.length == 2:  # a switch: off, on, error, not available
            codes |= {2, 3}
        scale, shift = signal.scale * gain, signal.offset * gain + offset
        if (
            role == "temperature" and not signal.is_float
        ):  # an open or shorted probe reads an end of the scale
            first = -(1 << signal.length - 1) if signal.is_signed else 0
            ends = (first, first + (1 << signal.length) - 1)
            codes |= {raw for raw in ends if not _USUAL_C[0] < raw * scale + shift < _USUAL_C[1]}
        alone = dbc_file.isolate(message, signal)
        return _Mapped(role, message, alone, signal.name, scale, shift, lowest, highest, frozenset(codes))

    def measures(self) -> tuple[Measure, ...]:
        return tuple(dict.fromkeys(_ROLES[item.role][0] for item in self._mapped))

    def usual_period_s(self) -> float:
        cycles_ms = [m.message.cycle_time or 0 for m in self._mapped if m.role in ("voltage", "current")]
        return self.period_s or max(cycles_ms, default=0) / 1000 or self.PERIOD_S

    def decoder(self) -> CanDecoder:
        return _Decoder(self._mapped)


def _means_no_value(text: str) -> bool:
    return bool(_NO_VALUE.search(_BETWEEN_WORDS.sub(" ", text)))
