"""The settings that every source has. A device subclasses SerialSource or CanSource."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, field_validator

from bmsd.schema import Positive, Settings
from bmsd.sources import bus_options
from bmsd.sources.decoder import CanDecoder, Decoder, Reading, SerialDecoder

Measure = Literal[
    "voltage", "current", "temperature", "soc", "cells", "min_voltage", "engine", "ignition", "bms"
]

QUANTITIES: dict[Measure, tuple[str, ...]] = {
    "voltage": ("voltage_v",),
    "current": ("current_a",),
    "temperature": ("temperature_c", "probes_c"),
    "soc": ("device_soc", "device_soh", "device_capacity_ah", "device_remaining_ah", "device_calibrated"),
    "cells": ("cell_min_v", "cell_max_v", "cells_v"),
    "min_voltage": ("min_voltage_v",),
    "engine": ("engine_running",),
    "ignition": ("ignition_on",),
    "bms": (
        "charge_enabled",
        "discharge_enabled",
        "protections",
        "charge_limit_a",
        "discharge_limit_a",
        "device_cycles",
    ),
}
"""The fields of a sample that go with each name that a user writes."""

BMS_MEASURES: tuple[Measure, ...] = ("voltage", "current", "temperature", "soc", "cells", "bms")

SHUNT: Mapping[Measure, int] = {"voltage": 1, "current": 1}
"""The merit of a meter. A BMS measures to protect, and often reads 0 below half an amp."""

Baud = Annotated[int, Field(ge=300, le=4_000_000)]


class Source(Settings):
    """One device, and how to reach it. A subclass's docstring opens with its line in `bmsd devices`."""

    MEASURES: ClassVar[tuple[Measure, ...]] = ("voltage", "current", "temperature", "soc")
    PERIOD_S: ClassVar[float] = 1.0
    PACED_BY_CURRENT: ClassVar[bool] = False  # a sample for each current, not for each voltage
    MERIT: ClassVar[Mapping[Measure, int]] = {}  # beside another source's; a BMS's readings have 0
    IF_SILENT: ClassVar[str] = "check that it is on, and its wiring and settings"

    device: str
    use: tuple[Measure, ...] | None = None
    period_s: Annotated[float, Field(ge=0.001, le=86_400)] | None = None
    invert_current: bool = False
    current_gain: Positive = 1.0
    current_offset_a: float = 0.0  # a correction: the opposite sign to Estimate.current_offset_a
    voltage_gain: Positive = 1.0
    voltage_offset_v: float = 0.0
    temperature_offset_c: float = 0.0

    @field_validator("use", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return (value,) if isinstance(value, str) else value

    def decoder(self) -> Decoder:
        return Decoder()

    def measures(self) -> tuple[Measure, ...]:
        return self.MEASURES

    def turn_s(self) -> float:
        """How long one period's polls hold a port that others share; 0 if too short to count."""
        return 0.0

    def usual_period_s(self) -> float:
        return self.period_s or self.PERIOD_S

    def sends_on_change(self) -> bool:
        """Whether silence means that a value still stands."""
        return False

    def place(self) -> str | None:
        """Where the device is, for messages; None if the settings do not say."""
        return None

    def unavailable(self) -> str | None:
        """Why this installation cannot read the device, with the remedy."""
        return None

    def doubts(self) -> list[str]:
        """Settings that are allowed but may not do what the user meant, each with its remedy."""
        return []

    def corrections(self) -> dict[str, tuple[float, float]]:
        """The gain and offset of each quantity that has any."""
        voltage = (self.voltage_gain, self.voltage_offset_v)
        every = {
            "voltage_v": voltage,
            "min_voltage_v": voltage,
            "current_a": (self.current_gain * (-1 if self.invert_current else 1), self.current_offset_a),
            "temperature_c": (1.0, self.temperature_offset_c),
            "probes_c": (1.0, self.temperature_offset_c),
        }
        return {quantity: pair for quantity, pair in every.items() if pair != (1, 0)}


def correct(reading: Reading, corrections: dict[str, tuple[float, float]]) -> None:
    for quantity, (gain, offset) in corrections.items():
        if isinstance(value := reading.get(quantity), tuple):
            reading[quantity] = tuple(None if each is None else each * gain + offset for each in value)
        elif value is not None:
            reading[quantity] = value * gain + offset


class SerialSource(Source):
    STOP_BITS: ClassVar[int] = 1

    port: Annotated[str, Field(pattern=r"^[^\x00]+$")] | None = None
    baud: Baud = 9600

    @abstractmethod
    def decoder(self) -> SerialDecoder: ...

    def place(self) -> str | None:
        return self.port


class CanSource(Source):
    BITRATE: ClassVar[int] = 500_000  # the device's usual one; the bus's own settings decide

    bus: dict[str, Any] | None = None

    @field_validator("bus")
    @classmethod
    def _check_bus(cls, bus: dict[str, Any] | None) -> dict[str, Any] | None:
        if bus is not None:
            bus_options.check(bus)
        return bus

    def doubts(self) -> list[str]:
        return list(bus_options.doubts(self.bus)) if self.bus else []

    @abstractmethod
    def decoder(self) -> CanDecoder: ...

    def place(self) -> str | None:
        return f"{self.bus['interface']} {self.bus['channel']}" if self.bus else None
