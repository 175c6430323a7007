"""The UART protocol of JBD battery management systems."""

from collections.abc import Sequence

from bmsd.sources.decoder import (
    FramedDecoder,
    Reading,
    SerialDecoder,
    cell_voltages,
    probe_temperatures,
    raised,
)
from bmsd.sources.source import BMS_MEASURES, SerialSource

_BASICS, _CELLS = 0x03, 0x04
_UNNAMED = 0xA5  # boards of 2018 send this in place of the register
_MAX_CELL_MV = 5500
_POLLS = (bytes.fromhex("DD A5 04 00 FF FC 77"), bytes.fromhex("DD A5 03 00 FF FD 77"))
_END = 0x77
_FRAMING_BYTES = 7
_CYCLES_AT, _TRIPS_AT, _SOC_AT, _SWITCHES_AT, _PROBES_AT = 8, 16, 19, 20, 22
_COARSE_CURRENT = 0x80  # large packs count 0.1 A
_ZERO_C = 2731
_SCALE_C = (-30.0, 120.0)  # an unplugged probe reads -30.0
_TRIPS = (
    *("bms_cell_high", "bms_cell_low", "bms_pack_high", "bms_pack_low"),
    *("bms_charge_hot", "bms_charge_cold", "bms_hot", "bms_cold"),
    *("bms_charge_current", "bms_discharge_current", "bms_short_circuit", "bms_fault", "bms_switched_off"),
)


def _words(data: bytes) -> list[int]:
    return [int.from_bytes(data[at : at + 2]) for at in range(0, len(data) - 1, 2)]


def _basics(data: bytes) -> Reading:
    per_amp = 10 if data[_SWITCHES_AT] & _COARSE_CURRENT else 100
    probes = _words(data[_PROBES_AT + 1 :])[: data[_PROBES_AT]]
    return probe_temperatures([(raw - _ZERO_C) / 10 for raw in probes], _SCALE_C) | {
        "voltage_v": int.from_bytes(data[:2]) / 100,
        "current_a": int.from_bytes(data[2:4], signed=True) / per_amp,
        "device_capacity_ah": int.from_bytes(data[6:8]) / per_amp or None,
        "device_cycles": int.from_bytes(data[_CYCLES_AT : _CYCLES_AT + 2]),
        "protections": raised(int.from_bytes(data[_TRIPS_AT : _TRIPS_AT + 2]), _TRIPS),
        "charge_enabled": bool(data[_SWITCHES_AT] & 1),
        "discharge_enabled": bool(data[_SWITCHES_AT] & 2),
        "device_soc": data[_SOC_AT] / 100 if data[_SOC_AT] <= 100 else None,
    }


def _register_of(data: bytes) -> int | None:
    if len(data) > _PROBES_AT and len(data) == _PROBES_AT + 1 + 2 * data[_PROBES_AT]:
        return _BASICS
    return _CELLS if max(_words(data), default=0) <= _MAX_CELL_MV else None


class _Decoder(FramedDecoder):
    START = b"\xdd"
    HEADER_BYTES = 4

    def polls(self) -> Sequence[bytes]:
        return _POLLS

    def length(self, header: bytes) -> int:
        return header[3] + _FRAMING_BYTES

    def parse(self, frame: bytes) -> Reading | None:
        if frame[-1] != _END or (sum(frame[2:-3]) + int.from_bytes(frame[-3:-1])) % 0x10000:
            return None
        status, data = frame[2], frame[4:-3]
        if status or not data:  # a refusal, or the echo of a poll
            return {}
        register = _register_of(data) if frame[1] == _UNNAMED else frame[1]
        # The checksum leaves out the register, so the length must fit it too.
        if register == _BASICS and len(data) > _PROBES_AT:
            return _basics(data)
        if register == _CELLS and len(data) % 2 == 0:
            return cell_voltages(millivolts / 1000 for millivolts in _words(data))
        return {}


class Jbd(SerialSource):
    """JBD (Jiabaida, Xiaoxiang) BMS."""

    MEASURES = BMS_MEASURES

    def decoder(self) -> SerialDecoder:
        return _Decoder()
