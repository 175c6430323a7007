"""The rack drivers, on constructed frames."""

import pytest

from bmsd.codes import PROTECTIONS
from tests.support import rack_frames as racks
from tests.support.device_examples import SERIAL, h, listen, matches


def wire(*units):
    return b"".join(answer for unit in units for answer in unit.values())


def with_polls(unit):
    return b"".join(poll + answer for poll, answer in unit.items())


@pytest.mark.parametrize(
    ("device", "unit", "differences"),
    [
        ("pace", racks.eg4(), {"probes_c": (-1.5, 2.5)}),
        ("daly-modbus", racks.daly_d2(), {"probes_c": (-2, 3)}),
        ("daly-modbus", racks.daly_d2(count=80), {"probes_c": (-2, 3)}),
        ("ant", racks.ant_old(), {"voltage_v": 13.2, "probes_c": (-2, 3, None, None)}),
        ("ant", racks.ant_old(spare_c=(0, 0)), {"voltage_v": 13.2, "probes_c": (-2, 3, None, None)}),
        ("ant", racks.ant_old(spare_c=(0, 1)), {"voltage_v": 13.2, "probes_c": (-2, 3, 0, 1)}),
        (
            "renogy",
            racks.renogy(count=6),
            dict.fromkeys(["charge_limit_a", "discharge_limit_a", "device_cycles"]),
        ),
    ],
)
def test_the_other_dialects(device, unit, differences):
    (sample,), decoder = listen(device, wire(unit))
    assert matches(sample, SERIAL[device].expected | differences), sample
    assert decoder.bad_frames == 0


@pytest.mark.parametrize(
    ("device", "unit", "codes"),
    [
        (
            "jk-pb",
            {0: racks.jk_status(changes={166: ("I", 1 << 9 | 1 << 11 | 1 << 21)})},
            "charge_cold cell_low hot",
        ),
        (
            "pylontech-rs485",
            racks.pylontech_rs485(alarms="000000 92 00 000000"),
            "cell_low discharge_current pack_low",
        ),
        (
            "pace",
            racks.pace(alarms="000000 41 04 06 00 00 0000 00 00"),
            "cell_high short_circuit charge_cold",
        ),
        ("pace", racks.pace(alarms="000000 00 00 06 00 01 0000 00 80"), "fault warning"),
        (
            "pace",
            racks.eg4(alarms="0000000009 20 08 0008 02 00 03"),
            "fault cell_low charge_cold charge_current",
        ),
        ("pace", racks.eg4(alarms="0000000009 00 01 1000 00 00 03"), "warning hot"),
        ("seplos", racks.seplos(alarms="000014 02 20 80 00 20 00 03"), "fault pack_high cold short_circuit"),
        ("seplos", racks.seplos(alarms="000014 00 40 00 20 08 00 03"), "warning hot discharge_current"),
        (
            "seplos-v3",
            racks.seplos_v3(alarms="02 08 00 04 00 00 03 00 01"),
            "cell_high charge_cold charge_current fault",
        ),
        (
            "seplos-v3",
            racks.seplos_v3(alarms="00 00 00 28 01 00 03 FF 00"),
            "warning discharge_current short_circuit",
        ),
        (
            "daly-modbus",
            racks.daly_modbus(alarms="0011 0002 1040"),
            "warning cell_low charge_cold discharge_current short_circuit",
        ),
        ("daly-modbus", racks.daly_modbus(alarms="0000 0000 0000 0080 0000 0100"), "fault"),
        ("daly-modbus", racks.daly_d2(alarms="0802 0004 0100"), "cell_high charge_cold warning fault"),
        ("renogy", racks.renogy(alarms="A081 0001"), "short_circuit cell_low charge_cold pack_low warning"),
        ("ant", racks.ant(alarms="11 02"), "charge_cold cell_low"),
        ("ant", racks.ant_old(alarms="0F 0C"), "switched_off short_circuit"),
        ("ant", racks.ant(alarms="0A 08"), "hot fault"),
        ("ant", racks.ant_old(alarms="0D 01"), "fault"),
        ("ant", racks.ant_old(alarms="01 0E"), "fault"),
    ],
)
def test_flags_become_protections(device, unit, codes):
    (sample,), _ = listen(device, wire(unit))
    assert sample.protections == tuple(f"bms_{code}" for code in codes.split())
    assert set(sample.protections) <= PROTECTIONS.keys()


@pytest.mark.parametrize("device", racks.ADDRESSED)
def test_each_pack_on_a_bus_is_read_apart_among_a_masters_polls(device):
    bus = b"".join(with_polls(racks.ADDRESSED[device](address, 10 * address)) for address in (3, 4, 10)) * 2
    for address in (3, 4, 10):
        samples, decoder = listen(device, bus, address=address)
        assert [sample.current_a for sample in samples] == [address] * 2
        assert (decoder.bad_frames, decoder.suggest()) == (0, {})
    samples, decoder = listen(device, bus, address=5)
    assert (samples, decoder.suggest()) == ([], {"address": 3})


@pytest.mark.parametrize("device", [*racks.ADDRESSED, "ant"])
def test_an_adapters_stray_byte_between_frames_is_no_damage(device):
    stream = b"".join(b"\0" + answer + b"\xff" for answer in SERIAL[device].traffic.values())
    samples, decoder = listen(device, stream * 3)
    assert (len(samples), decoder.bad_frames) == (3, 0)


@pytest.mark.parametrize("address", [0, 1])
def test_jk_takes_a_zero_before_the_acknowledgement(address):
    samples, _ = listen("jk-pb", racks.jk_status(address, before_acknowledgement=b"\0"), address=address)
    assert len(samples) == 1


def test_a_jk_record_that_lost_its_acknowledgement_is_not_given_to_the_next_pack():
    samples, _ = listen("jk-pb", racks.jk_status(2, 2000)[:300] + racks.jk_status(1, 1000)[150:])
    assert samples == []


def test_a_jk_is_asked_for_its_limits_now_and_then_and_they_hold_between():
    unit = racks.jk_pb()
    _, decoder = listen("jk-pb", wire(unit))
    polls, readings = [], []
    for _ in range(60):
        for poll in decoder.polls():
            polls.append(poll)
            readings += decoder.feed(unit[poll])
    assert polls.count(racks.jk_poll(1, 0x1E)) == 2
    assert {reading["charge_limit_a"] for reading in readings} == {40}


def test_a_pylontech_that_forbids_charging_has_a_limit_of_zero():
    (sample,), _ = listen("pylontech-rs485", wire(racks.pylontech_rs485(limits="D002 AFC8 0190 FA24 40")))
    assert (sample.charge_limit_a, sample.discharge_limit_a) == (0, 150)


@pytest.mark.parametrize("alarms", ["000000 0006 000000", "000000 000E 40000000", "0006000000 0006 800000"])
def test_pylontechs_switches_are_found_in_each_length_of_reply(alarms):
    (sample,), _ = listen("pylontech-rs485", wire(racks.pylontech_rs485(alarms=alarms)))
    assert (sample.charge_enabled, sample.discharge_enabled, sample.protections) == (True, True, ())


def test_the_modules_in_one_reply_take_the_addresses_that_follow():
    modules = b"".join(racks.pylontech_module(current_da) + h("0102 0304") for current_da in (10, 20, 30))
    reply = racks.ascii_frame(0x20, 2, 0x46, 0, h("1103") + modules)
    found = [[s.current_a for s in listen("pylontech-rs485", reply, address=n)[0]] for n in range(2, 6)]
    assert found == [[1], [2], [3], []]


@pytest.mark.parametrize(("device", "real"), [("seplos", "pylontech-rs485"), ("pylontech-rs485", "seplos")])
def test_the_same_header_with_another_scale_gives_advice_and_no_sample(bmsd, tmp_path, device, real):
    (path := tmp_path / "capture.bin").write_bytes(wire(racks.ADDRESSED[real](2)))
    status, _, errors = bmsd("decode", path, "--device", device, "--set", "address=2", "--out", "-")
    assert status == 2
    assert f"those of device `{real}`" in errors


def test_a_cell_that_reads_zero_is_reported_and_does_not_hide_the_pack():
    measurements = racks.module((2731, 2731), h("0000 26AC 0001 02 0002 0000"), (0, 3300, 3300, 3300))
    (sample,), _ = listen("pylontech-rs485", racks.ascii_frame(0x20, 2, 0x46, 0, h("0002") + measurements))
    assert sample.cells_v == (0, 3.3, 3.3, 3.3)


@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b""])
def test_a_capture_of_text_frames_may_end_its_lines_any_way(bmsd, tmp_path, ending):
    (path := tmp_path / "capture.bin").write_bytes((wire(racks.pace()) * 2).replace(b"\r", ending))
    assert len(bmsd("decode", path, "--device", "pace", "--out", "-")[1].splitlines()) == 3


@pytest.mark.parametrize(
    ("device", "frames"),
    [
        ("pace", racks.ascii_frame(0x25, 1, 0x46, 0, b"P16S100A-0000-1.00  ")),
        ("pylontech-rs485", racks.ascii_frame(0x20, 2, 0x46, 0, b"\2" + b"0123456789ABCDEF")),
        ("pylontech-rs485", racks.ascii_frame(0x20, 2, 0x46, 0)),
        ("renogy", racks.modbus_reply(48, 3, b"RBT100LFP12S-G1\0")),
        ("renogy", racks.modbus_reply(48, 3, racks.registers(7, {6: [14]}))),
        ("seplos-v3", racks.modbus_reply(0, 4, racks.registers(26, {0: [2660], 0x18: [832]}))),
        (
            "seplos-v3",
            racks.modbus_poll(0, 4, 0x1300, 18) + racks.modbus_reply(0, 4, racks.words(*[3400] * 18)),
        ),
        ("daly-modbus", racks.modbus_reply(0x51, 3, racks.words(*[3650] * 64))),
    ],
)
def test_a_reply_to_some_other_question_is_no_reading(device, frames):
    _, decoder = listen(device, b"")
    assert (decoder.feed(frames), decoder.bad_frames) == ([], 0)


def test_a_poll_that_lies_by_chance_within_a_reply_is_not_a_master():
    state = (bytes(4) + h("0006 0000") + racks.modbus_poll(1, 3, 0, 1)).ljust(56, b"\0")
    _, decoder = listen("renogy", b"")
    readings = [each for byte in racks.modbus_reply(48, 3, state) for each in decoder.feed(bytes([byte]))]
    assert (len(readings), decoder.overheard_poll) == (1, None)


@pytest.mark.parametrize("chunk", [1, 100])
def test_a_reply_whose_first_bytes_have_a_polls_checksum_is_not_a_master(chunk):
    head = racks.with_crc(h("00 04 24 14CD FF"))  # 53.25 V, and a small discharge
    reply = racks.modbus_reply(0, 4, head[3:].ljust(36, b"\0"))
    _, decoder = listen("seplos-v3", b"")
    readings = [each for at in range(0, len(reply), chunk) for each in decoder.feed(reply[at : at + chunk])]
    assert ([reading["voltage_v"] for reading in readings], decoder.overheard_poll) == ([53.25], None)


@pytest.mark.parametrize(("full", "capacity_ah"), [(50_000, 50), (31_400, None), (10_000, None)])
def test_an_imitators_capacity_in_other_units_is_not_taken_for_a_pylontechs(full, capacity_ah):
    rest = racks.words(0, 13_210, full // 2) + b"\2" + racks.words(full, 1)
    reply = racks.ascii_frame(0x20, 2, 0x46, 0, h("0002") + racks.module((2931, 2931), rest))
    (sample,), _ = listen("pylontech-rs485", reply)
    assert (sample.device_capacity_ah, sample.device_soc) == (capacity_ah, 0.5)


def test_a_daly_whose_sign_contradicts_its_state_says_so():
    charging = wire(racks.daly_modbus(current_da=85)) * 6
    assert "invert_current: true" in listen("daly-modbus", charging)[1].warning
    assert listen("daly-modbus", charging, invert_current=True)[1].warning is None


def test_beside_newer_dalys_the_poll_without_an_address_is_not_used():
    samples, decoder = listen("daly-modbus", wire(racks.daly_modbus(2), racks.daly_d2()), address=1)
    assert samples == []
    assert not set(decoder.polls()) & racks.daly_d2().keys()


def test_a_pack_that_is_replaced_by_the_other_dialect_is_found_again():
    _, decoder = listen("pace", wire(racks.pace()))
    assert list(decoder.polls()) == list(racks.pace())
    unit = racks.eg4()
    for _ in range(4):
        decoder.feed(b"".join(unit.get(poll, b"") for poll in decoder.polls()))
    assert list(decoder.polls()) == list(unit)
