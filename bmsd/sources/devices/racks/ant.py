"""The two UART protocols of ANT's BMSs: that from 2021, and the older."""

import re
import struct
from collections.abc import Iterable, Sequence

from bmsd.sources.decoder import Reading, SerialDecoder, probe_temperatures
from bmsd.sources.devices.racks.modbus import is_sound
from bmsd.sources.devices.racks.pack import PackDecoder, Polls, Reply, cells, fraction
from bmsd.sources.source import BMS_MEASURES, Baud, SerialSource

_NEW, _OLD = 0, 1
_POLLS = (bytes.fromhex("7E A1 01 00 00 BE 18 55 AA 55"), bytes.fromhex("5A 5A 00 00 01 01"))
_NEW_END, _OLD_MARK = b"\xaa\x55", b"\xaa\x55\xaa\xff"
_NEW_HEAD_BYTES, _NEW_TAIL_BYTES, _OLD_BYTES = 6, 4, 140
_MAX_CELLS = 32
_ON = 1
_NO_PROBE_C = -40
# Why a switch is off. Code 4 of the charge switch means full.
_EITHER = {
    **dict.fromkeys((6, 7, 10), "bms_hot"),
    **dict.fromkeys((8, 9, 13), "bms_fault"),
    15: "bms_switched_off",
}
_CHARGE_OFF = _EITHER | {
    2: "bms_cell_high",
    3: "bms_charge_current",
    5: "bms_pack_high",
    17: "bms_charge_cold",
}
_DISCHARGE_OFF = _EITHER | {
    2: "bms_cell_low",
    3: "bms_discharge_current",
    4: "bms_discharge_current",
    5: "bms_pack_low",
    12: "bms_short_circuit",
    14: "bms_fault",
    17: "bms_cold",
}


def _power(voltage_v: float, discharge_da: int, soc_percent: int, charge: int, discharge: int) -> Reading:
    causes = (_CHARGE_OFF.get(charge), _DISCHARGE_OFF.get(discharge))
    return {
        "voltage_v": voltage_v,
        "current_a": -discharge_da / 10,
        "device_soc": fraction(soc_percent, 100),
        "charge_enabled": charge == _ON,
        "discharge_enabled": discharge == _ON,
        "protections": tuple(dict.fromkeys(filter(None, causes))),
    }


def _new(frame: bytes) -> Reading:
    probe_count, cell_count = frame[8:10]
    *values, voltage, current, soc, charge, discharge = struct.unpack_from(
        f"<{cell_count}H{probe_count}h4xHhH2xBB", frame, 34
    )
    power = _power(voltage / 100, current, soc, charge, discharge)
    return cells(values[:cell_count]) | probe_temperatures(map(float, values[cell_count:])) | power


def _old(frame: bytes) -> Reading:
    voltage, *cells_mv, current, soc = struct.unpack_from(f">H{_MAX_CELLS}HiB", frame, 4)
    *probes_c, charge, discharge = struct.unpack_from(">4hBB", frame, 95)  # the two before are the board's
    if not any(probes_c[2:]):  # boards with two sockets send 0 for the others
        probes_c[2:] = [_NO_PROBE_C] * 2
    power = _power(voltage / 10, current, soc, charge, discharge)
    return cells(cells_mv[: frame[123]]) | probe_temperatures(map(float, probes_c)) | power


class _Decoder(PackDecoder):
    MAY_HAVE_MASTER = False
    STARTS = re.compile(rb"(?s)\x7e\xa1\x11|\xaa\x55\xaa\xff|.{1,3}\Z")
    NOISE_BYTES = 64  # other replies are passed over like noise, since they outrun their own length

    def dialects(self) -> Sequence[Polls]:
        return [Polls([poll], poll) for poll in _POLLS]

    def measure(self, start: int) -> int | None:
        head = self.buffer[start : start + _NEW_HEAD_BYTES]
        if len(head) < _NEW_HEAD_BYTES:
            return None
        is_old = head.startswith(_OLD_MARK)
        length = _OLD_BYTES if is_old else _NEW_HEAD_BYTES + head[-1] + _NEW_TAIL_BYTES
        frame = self.buffer[start : start + length]
        if len(frame) < length:
            return None
        if is_old:
            return length * (sum(frame[len(_OLD_MARK) : -2]) == int.from_bytes(frame[-2:]))
        return length * (frame.endswith(_NEW_END) and is_sound(frame[1 : -len(_NEW_END)]))

    def read(self, frame: bytes) -> Iterable[Reply]:
        if frame.startswith(_OLD_MARK):
            return [Reply(self.address, _old(frame), _OLD)]
        try:
            return [Reply(self.address, _new(frame), _NEW)]
        except (ValueError, struct.error):  # too short for its own counts
            self.bad_frames += 1
            return []


class Ant(SerialSource):
    """ANT BMS, of either generation."""

    MEASURES = BMS_MEASURES

    baud: Baud = 19_200

    def decoder(self) -> SerialDecoder:
        return _Decoder(0, has_master=False)
