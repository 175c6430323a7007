"""The `4E 57` protocol of JK battery management systems. Replies hold a password: never log one."""

from collections.abc import Sequence

from bmsd.sources.decoder import (
    FramedDecoder,
    Reading,
    SerialDecoder,
    cell_voltages,
    probe_temperatures,
    raised,
)
from bmsd.sources.source import BMS_MEASURES, Baud, SerialSource

_READ_ALL = bytes.fromhex("4E 57 00 13 00 00 00 00 06 03 00 00 00 00 00 00 68 00 00 01 29")
_MAX_FRAME_BYTES = 600
_HEAD_BYTES, _TAIL_BYTES = 11, 9
_END = 0x68
_CELLS, _PROBE_1, _PROBE_2, _VOLTAGE, _CURRENT, _SOC, _VERSION = 0x79, 0x81, 0x82, 0x83, 0x84, 0x85, 0xC0
_CYCLES, _ALARMS, _SWITCHES, _DISCHARGE_TRIP, _CHARGE_TRIP = 0x87, 0x8B, 0x8C, 0x97, 0x99
_SIZES = dict.fromkeys(range(0x80, _CHARGE_TRIP + 1), 2) | {_SOC: 1, 0x86: 1, 0x89: 4}
_FLAGS = (
    *("bms_warning", "bms_hot", "bms_pack_high", "bms_pack_low", "bms_hot", "bms_charge_current"),
    *("bms_discharge_current", "bms_cell_spread", "bms_hot", "bms_cold", "bms_cell_high", "bms_cell_low"),
)
_CHARGING = 0x8000
_OLD_ZERO_CURRENT = 10_000
_BELOW_ZERO = 100  # from here on, a temperature counts down from 0 C
_SCALE_C = (-40.0, 100.0)


def _current_a(raw: int, version: int) -> float:
    if version == 0:
        return (_OLD_ZERO_CURRENT - raw) / 100
    return (raw - _CHARGING if raw & _CHARGING else -raw) / 100


def _read(fields: bytes) -> Reading:
    at = 2 + fields[1] if fields[0] == _CELLS else 0
    cells_v = [int.from_bytes(fields[cell + 1 : cell + 3]) / 1000 for cell in range(2, at - 2, 3)]
    values = {}
    while at < len(fields) and (size := _SIZES.get(fields[at])) and at + size < len(fields):
        values[fields[at]] = int.from_bytes(fields[at + 1 : at + 1 + size])
        at += 1 + size
    if not {_VOLTAGE, _CURRENT, _SOC} <= values.keys():
        return {}
    while cells_v and not cells_v[-1]:  # inputs that are not in use
        cells_v.pop()
    raws = [values[probe] for probe in (_PROBE_1, _PROBE_2) if probe in values]
    probes_c = [float(raw if raw < _BELOW_ZERO else _BELOW_ZERO - raw) for raw in raws]
    switches = values.get(_SWITCHES)
    return {
        **cell_voltages(cells_v),
        **probe_temperatures(probes_c, _SCALE_C),
        "voltage_v": values[_VOLTAGE] / 100,
        "current_a": _current_a(values[_CURRENT], fields[-1] if fields[-2] == _VERSION else 0),
        "device_soc": values[_SOC] / 100 if values[_SOC] <= 100 else None,
        "charge_enabled": None if switches is None else bool(switches & 1),
        "discharge_enabled": None if switches is None else bool(switches & 2),
        "protections": raised(values[_ALARMS], _FLAGS) if _ALARMS in values else None,
        "charge_limit_a": values.get(_CHARGE_TRIP),
        "discharge_limit_a": values.get(_DISCHARGE_TRIP),
        "device_cycles": values.get(_CYCLES),
    }


class _Decoder(FramedDecoder):
    START = b"\x4e\x57"
    HEADER_BYTES = 4

    def polls(self) -> Sequence[bytes]:
        return (_READ_ALL,)

    def length(self, header: bytes) -> int | None:
        length = int.from_bytes(header[2:]) + 2
        return length if _HEAD_BYTES + _TAIL_BYTES <= length <= _MAX_FRAME_BYTES else None

    def parse(self, frame: bytes) -> Reading | None:
        if frame[-5] != _END or sum(frame[:-4]) % 0x10000 != int.from_bytes(frame[-2:]):
            return None
        fields = frame[_HEAD_BYTES:-_TAIL_BYTES]
        return _read(fields) if len(fields) > 1 else {}


class Jk(SerialSource):
    """JK (Jikong) BMS, on its GPS or UART port."""

    MEASURES = BMS_MEASURES

    baud: Baud = 115_200

    def decoder(self) -> SerialDecoder:
        return _Decoder()
