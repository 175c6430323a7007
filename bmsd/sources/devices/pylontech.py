"""The low-voltage protocol between batteries and inverters."""

from typing import Literal

from bmsd.sources.decoder import CanDecoder, Reading, probe_temperatures, raised
from bmsd.sources.devices.layout import Field, read_fields
from bmsd.sources.source import BMS_MEASURES, CanSource

_Order = Literal["big", "little"]

_LIMITS, _SOC, _POWER, _TRIPS, _ALARMS, _PERMISSIONS, _EXTREMES = (
    0x351,
    0x355,
    0x356,
    0x359,
    0x35A,
    0x35C,
    0x373,
)
_SIGNED = range(-0x7FFF, 0x8000)  # SMA marks a missing value with 0x8000
_FRAMES = {
    _LIMITS: (Field("charge_limit_a", 2, 2, 10, _SIGNED), Field("discharge_limit_a", 4, 2, 10, _SIGNED)),
    _SOC: (Field("device_soc", 0, 2, 100, range(101)),),
    _POWER: (
        Field("voltage_v", 0, 2, 100, range(0x8000)),
        Field("current_a", 2, 2, 10, _SIGNED),
        Field("temperature_c", 4, 2, 10, _SIGNED),
    ),
    _EXTREMES: (
        Field("cell_min_v", 0, 2, 1000, range(1, 0xFFFF)),
        Field("cell_max_v", 2, 2, 1000, range(1, 0xFFFF)),
        Field("coldest_c", 4, 2, 1, range(0xFFFF), zero=273),
        Field("hottest_c", 6, 2, 1, range(0xFFFF), zero=273),
    ),
}
_PERMISSION_BITS = {"charge_limit_a": 0x80, "discharge_limit_a": 0x40}
_TRIP_BITS = (
    *(None, "bms_pack_high", "bms_pack_low", "bms_hot", "bms_cold", None, None, "bms_discharge_current"),
    *("bms_charge_current", None, None, "bms_fault"),
)
_ALARM_PAIRS = (
    *(
        "bms_fault",
        "bms_pack_high",
        "bms_pack_low",
        "bms_hot",
        "bms_cold",
        "bms_charge_hot",
        "bms_charge_cold",
    ),
    *("bms_discharge_current", "bms_charge_current", "bms_fault", "bms_short_circuit", "bms_fault"),
    "bms_cell_spread",
)
_RAISED_PAIR = 0b01
_PLAUSIBLE = {"voltage_v": (5, 150), "current_a": (-2000, 2000), "temperature_c": (-60, 120)}
_MAX_VOTES = 5


def _flags(frame_id: int, data: bytes) -> tuple[str, ...]:
    """Either frame gives its trips, and then the same again as warnings."""
    if frame_id == _TRIPS:
        trips, warnings = (raised(int.from_bytes(data[at : at + 2], "little"), _TRIP_BITS) for at in (0, 2))
    else:
        trips, warnings = (_raised_pairs(int.from_bytes(data[at : at + 4], "little")) for at in (0, 4))
    return (*trips, "bms_warning") if warnings else trips


def _raised_pairs(flags: int) -> tuple[str, ...]:
    return tuple(code for pair, code in enumerate(_ALARM_PAIRS) if flags >> 2 * pair & 0b11 == _RAISED_PAIR)


def _is_plausible(data: bytes, order: _Order) -> bool:
    reading = read_fields(_FRAMES[_POWER], data, order)
    return reading.get("voltage_v") is not None and all(
        low <= (reading.get(name) or 0) <= high for name, (low, high) in _PLAUSIBLE.items()
    )


class _Decoder(CanDecoder):
    def __init__(self, order: _Order) -> None:
        self._order = order
        self._other_order: _Order = "big" if order == "little" else "little"
        self._votes = 0  # for the byte order as set
        self._limits: Reading = dict.fromkeys(_PERMISSION_BITS)
        self._permissions = 0xFF
        self._flags: dict[int, tuple[str, ...]] = {}

    def wants(self, frame_id: int) -> bool:
        return frame_id in _FRAMES or frame_id in (_TRIPS, _ALARMS, _PERMISSIONS)

    def suggest(self) -> dict[str, object]:
        return {"byte_order": self._other_order} if self._votes < 0 else {}

    def decode(self, frame_id: int, data: bytes) -> Reading:
        if not data:
            return self.reject()
        if frame_id in (_TRIPS, _ALARMS):
            self._flags[frame_id] = _flags(frame_id, data)
            return {
                "protections": tuple(dict.fromkeys(code for codes in self._flags.values() for code in codes))
            }
        if frame_id == _PERMISSIONS:
            self._permissions = data[0]
            return self._allowed()
        if frame_id == _POWER:
            vote = _is_plausible(data, self._order) - _is_plausible(data, self._other_order)
            self._votes = min(max(self._votes + vote, -_MAX_VOTES), _MAX_VOTES)
        if self._votes < 0 or not (reading := read_fields(_FRAMES[frame_id], data, self._order)):
            return self.reject()
        if frame_id == _LIMITS:  # some makers send the discharge limit negative
            self._limits |= {name: limit_a and abs(limit_a) for name, limit_a in reading.items()}
            return self._allowed()
        if "temperature_c" in reading:
            reading["temperature_c"] = probe_temperatures([reading["temperature_c"]])["temperature_c"]
        if extremes_c := [reading.pop(name) for name in ("coldest_c", "hottest_c") if name in reading]:
            reading["probes_c"] = probe_temperatures(extremes_c)["probes_c"]
        return reading

    def _allowed(self) -> Reading:
        """A permission asks something of the inverter and says nothing of a switch, so it acts as a limit."""
        return {
            name: self._limits[name] if self._permissions & bit else 0.0
            for name, bit in _PERMISSION_BITS.items()
        }


class Pylontech(CanSource):
    """A battery that speaks the Pylontech, SMA or Victron inverter protocol."""

    MEASURES = BMS_MEASURES

    byte_order: _Order = "little"

    def decoder(self) -> CanDecoder:
        return _Decoder(self.byte_order)
