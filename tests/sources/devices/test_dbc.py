import struct

import pytest
from pydantic import ValidationError

from tests.support.device_examples import DBC, frames, listen

RICH = """VERSION ""
BU_: N
BO_ 2147488308 Muxed: 8 N
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" N
 SG_ U m0 : 8|16@1+ (1,0) [0|20000] "mV" N
 SG_ I m1 : 15|16@0- (10,0) [0|0] "mA" N
 SG_ Cell_1 m2 : 8|16@1+ (1,0) [0|0] "mV" N
 SG_ Cell_2 m3 : 8|16@1+ (1,0) [0|0] "mV" N
BO_ 512 Wide: 64 N
 SG_ U : 400|32@1- (1,0) [0|0] "V" N
 SG_ T : 0|8@1+ (1,0) [0|0] "degF" N
 SG_ Charge : 8|8@1+ (0.5,0) [0|100] "%" N
 SG_ Rpm : 16|16@1+ (1,0) [0|0] "rpm" N
 SG_ Dip : 32|8@1+ (0.1,0) [0|0] "V" N
BO_ 2566846462 Truck: 8 N
 SG_ Potential : 32|16@1+ (0.05,0) [0|0] "V" N
 SG_ Key : 0|2@1+ (1,0) [0|3] "" N
BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","ExtendedCAN","reserved","J1939PG";
BA_DEF_DEF_ "VFrameFormat" "StandardCAN";
BA_ "VFrameFormat" BO_ 2566846462 3;
VAL_ 2147488308 I 32767 "Signal_Not_Available" 0 "Idle" ;
SIG_VALTYPE_ 512 U : 1;
"""
PACK = {"voltage": "Volts", "current": "Amps"}


@pytest.fixture
def read(tmp_path):
    def run(content, signals, *lines, **settings):
        path = tmp_path / "device.dbc"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return listen("dbc", frames(*lines), dbc=path, signals=signals, **settings)

    return run


def test_multiplexed_extended_frames_with_units_and_named_values(read):
    pages = (
        "02 E4 0C",
        "03 DA 0C",
        "09 00 00",
        "00 38 31",
        "01 FF 9C",
        "00 38 31",
        "01 00 00",
        "00 38 31",
        "01 7F FF",
    )
    lines = [f"00001234: {page} 00 00 00 00 00" for page in pages]
    samples, decoder = read(RICH, {"voltage": "Muxed.U", "current": "I", "cells": "Cell_*"}, *lines)
    assert [(s.voltage_v, s.current_a) for s in samples] == [(12.6, -1), (12.6, 0), (12.6, None)]
    assert (samples[0].cell_min_v, samples[0].cell_max_v, decoder.bad_frames) == (3.29, 3.3, 0)


def test_a_can_fd_frame_with_every_optional_signal(read):
    signals = {
        "voltage": "Wide.U",
        "temperature": "T",
        "soc": "Charge",
        "engine_speed": "Rpm",
        "min_voltage": "Dip",
    }
    lines = [f"200: {struct.pack('<BBHB45xf10x', 68, 150, 800, 96, v).hex()}" for v in (12.5, float("nan"))]
    (sample,), _ = read(RICH, signals, *lines)
    assert sample[1:10] == (12.5, None, 20, False, 0.75, None, None, 9.6, True)


def test_j1939_messages_match_any_priority_and_sender(read):
    lines = (
        "0CFEF721: FF FF FF FF 09 01 FF FF",
        "0CFEF721: FF FF FF FF FF FF FF FF",
        "0CFEF721: FF FF FF FF 00 FE FF FF",
    )
    samples, _ = read(RICH, {"voltage": "Potential"}, *lines)
    assert [sample.voltage_v for sample in samples] == [13.25]


def test_a_j1939_switch_that_is_in_error_or_not_available_is_not_on(read):
    lines = [f"0CFEF721: {state:02X} FF FF FF 09 01 FF FF" for state in range(0xFC, 0x100)]
    samples, decoder = read(RICH, {"voltage": "Potential", "ignition_on": "Key"}, *lines)
    assert ([sample.ignition_on for sample in samples], decoder.bad_frames) == ([False, True, None, None], 0)


def test_ranges_and_a_users_own_code(read):
    too_high, at_limit, minus_one = "100: FF FF 00 00", "100: 50 C3 00 00", "100: 00 05 FF FF"
    samples, decoder = read(DBC, PACK, too_high, at_limit, "100: 00")
    assert ([sample.voltage_v for sample in samples], decoder.bad_frames) == ([500], 3)
    assert read(DBC, PACK, too_high, check_ranges=False)[0][0].voltage_v == 655.35
    assert read(DBC, PACK, minus_one, not_available={"current": 0xFFFF})[0][0].current_a is None


@pytest.mark.parametrize("entry", ['65535 "SNA"', '-1 "SignalNotAvailable"', '-1 "No data"'])
def test_a_named_code_however_it_is_written(read, entry):
    (sample,), _ = read(f"{DBC}VAL_ 256 Amps {entry};\n", PACK, "100: 00 05 FF FF")
    assert sample[1:3] == (12.8, None)


def test_a_range_that_no_value_fits_is_reported(read):
    assert "no value of Volts is in the DBC's range" in read(DBC, PACK, "100: FF FF 00 00")[1].warning
    assert read(DBC, PACK, "100: FF FF 00 00", "100: 00 05 00 00", "100: FF FF 00 00")[1].warning is None


def test_an_id_without_its_extended_flag_and_an_undefined_attribute(read):
    content = f'{DBC}VAL_ 256 Amps 1 "SNA";\nBA_ "GenMsgCycleTime" BO_ 256 100;\n'.replace(
        " 256 ", " 419385573 "
    )
    samples, _ = read(content, PACK, "18FF50E5: 00 05 9C FF", "18FF50E5: 00 05 01 00")
    assert [sample[1:3] for sample in samples] == [(12.8, -10), (12.8, None)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_as_windows_saves_it(read, encoding, line_end):
    content = DBC.replace("°C", "°F").replace("\n", line_end).encode(encoding)
    (sample,), _ = read(content, PACK | {"temperature": "Heat"}, "100: 00 05 9C FF 48")
    assert sample[1:4] == (12.8, -10, 0)


@pytest.mark.parametrize(
    ("content", "signals", "message"),
    [
        (DBC, {"voltage": "volts"}, "voltage: the DBC has no signal 'volts'; did you mean 'Volts'"),
        (RICH, {"voltage": "U"}, "write one of: Muxed.U, Wide.U"),
        (DBC, {}, "must name a signal"),
        (DBC.replace("0|16@1+", "0|16@+"), PACK, r"device.dbc is not a valid DBC file \(.*line 6"),
        (DBC.replace("0|16@1+", "60|16@1+"), PACK, "does not fit in message Pack"),
        (DBC.replace("0|16@1+", "0|0@1+"), PACK, "device.dbc|Pack"),
        ('VERSION ""', PACK, "describes no messages"),
        (b" " * 10_000_001, PACK, "over the limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_or_signal_is_refused_with_the_cause(read, content, signals, message):
    with pytest.raises(ValidationError, match=message):
        read(content, signals)


def test_overlapping_signals_are_each_read_right(read):
    content = DBC + ' SG_ Whole : 0|32@1+ (1,0) [0|0] "" BMS\n'
    (sample,), _ = read(content, PACK, "100: 00 05 9C FF 41 00 00 00")
    assert sample[1:3] == (12.8, -10)


def test_values_that_stay_outside_the_range_name_the_key_that_lifts_it(read):
    good, high = "100: 00 05 00 00", "100: FF FF 00 00"
    assert "`check_ranges: false`" in read(DBC, PACK, good, *[high] * 5)[1].warning
    decoder = read(DBC, PACK, good, *[high] * 5, good)[1]
    assert (decoder.warning, decoder.out_of_range) == (None, 5)
