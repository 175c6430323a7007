"""Builds the frames of rack batteries, for simulated packs. It shares no code with the drivers."""

import struct

h = bytes.fromhex
CELLS_MV = (3301, 3310, 3295, 3304)


def with_crc(body):
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0xA001 * (crc & 1)
    return body + crc.to_bytes(2, "little")


def words(*values):
    return b"".join((value % 0x10000).to_bytes(2) for value in values)


def modbus_poll(address, function, register, count):
    return with_crc(bytes([address, function]) + words(register, count))


def modbus_reply(address, function, data):
    return with_crc(bytes([address, function, len(data)]) + data)


def registers(count, values, first=0):
    """A block of zeros, with each list of values laid in from its register on."""
    block = [0] * count
    for register, run in values.items():
        block[register - first : register - first + len(run)] = run
    return words(*block)


def ascii_frame(version, address, kind, code, info=b""):
    size = 2 * len(info)
    check = -(size % 16 + size // 16 % 16 + size // 256) % 16
    text = (bytes([version, address, kind, code]) + words(check << 12 | size) + info).hex().upper().encode()
    return b"~" + text + f"{-sum(text) % 0x10000:04X}\r".encode()


def module(probes_dk, rest, cells_mv=CELLS_MV):
    return bytes([len(cells_mv)]) + words(*cells_mv) + bytes([len(probes_dk)]) + words(*probes_dk) + rest


def states(rest):
    return h("0001 04 00000000 02 0000") + h(rest)


def jk_poll(address, register=0x20):
    return with_crc(bytes([address, 0x10, 0x16, register]) + h("0001 02 0000"))


def jk_record(address, kind, fields, before_acknowledgement=b""):
    record = bytearray(h("55AAEB90") + bytes([kind]) + bytes(294))
    for at, (layout, *values) in fields.items():
        struct.pack_into("<" + layout, record, at, *values)
    acknowledgement = with_crc(bytes([address, 0x10, 0x16, 0x1C + 2 * kind, 0, 1]))
    return bytes(record) + bytes([sum(record) % 256]) + before_acknowledgement + acknowledgement


def jk_status(address=1, current_ma=-8510, changes=(), before_acknowledgement=b""):
    fields = {
        6: ("5H", *CELLS_MV, 999),
        70: ("I", 0b1111),
        144: ("h", 500),
        150: ("Iii", 13_210, 112_417, current_ma),
        162: ("hhI", -15, 25, 1 << 19),
        173: ("B", 68),
        178: ("II", 100_000, 12),
        198: ("BB", 0, 1),
        214: ("B", 0b111),
        254: ("3h", 500, -2000, -2000),
    }
    return jk_record(address, 2, fields | dict(changes), before_acknowledgement)


def jk_pb(address=1, current_da=-85):
    return {
        jk_poll(address, 0x1E): jk_record(address, 1, {50: ("I", 40_000), 62: ("I", 150_000)}),
        jk_poll(address): jk_status(address, 100 * current_da),
    }


def _ascii_pack(version, address, kind, replies):
    info = bytes([address]) if kind == 0x46 else b""
    return {
        ascii_frame(version, address, kind, command, info): ascii_frame(version, address, kind, 0, reply)
        for command, reply in replies.items()
    }


def pylontech_module(current_da=-85):
    rest = words(current_da, 13_210) + h("FFFF 04 FFFF 000C 0109A0 0186A0")
    return module((3231, 2716, 2756), rest)


def pylontech_rs485(
    address=2, current_da=-85, alarms="000000 00 04 00 00 00", limits="D002 AFC8 0190 FA24 C0"
):
    replies = {0x92: h("02" + limits), 0x44: states(alarms), 0x42: h("1102") + pylontech_module(current_da)}
    return _ascii_pack(0x20, address, 0x46, replies)


def pace(address=1, current_da=-85, alarms="000000 00 80 0C 00 00 FF FF 00 00"):
    rest = words(10 * current_da, 13_210) + h("1A90 03 2710 000C 2710")
    measurements = h("0001") + module((2715, 2755, 2330, 0, 3230, 3230), rest)
    return _ascii_pack(0x25, address, 0x46, {0x44: states(alarms), 0x42: measurements})


def eg4(address=1, current_da=-85, alarms="0000000009 01 00 0000 00 00 01 02"):
    rest = words(3231, 3231, 10 * current_da, 1321) + h("1A90 2710 000C 0F 0044 0062")
    measurements = h("1001") + module((2716, 2756), rest)
    return _ascii_pack(0x20, address, 0x4A, {0x44: states(alarms), 0x42: measurements})


def seplos(address=0, current_da=-85, alarms="000014 00 00 00 40 00 00 01 0000 01"):
    rest = words(10 * current_da, 1321) + h("1A90 0A 2710 02A8 2710 000C 03E8 0528")
    measurements = h("0001") + module((2716, 2756, 2716, 2756, 3231, 3231), rest)
    return _ascii_pack(0x20, address, 0x46, {0x44: states(alarms), 0x42: measurements})


def seplos_v3(address=0, current_da=-85, alarms="00 00 40 00 00 00 01 00 00"):
    cells = registers(26, {0: CELLS_MV, 0x10: (2716, 2756) * 2 + (2731,) * 4 + (3231, 3231)})
    power = registers(18, {0: (1321, 10 * current_da, 6800, 10_000, 3, 680, 999, 12), 0xF: (150, 40)})
    return {
        modbus_poll(address, 4, 0x1100, 26): modbus_reply(address, 4, cells),
        modbus_poll(address, 1, 0x1200, 144): modbus_reply(address, 1, bytes(8) + h("01" + alarms)),
        modbus_poll(address, 4, 0x1000, 18): modbus_reply(address, 4, power),
    }


def daly_modbus(address=1, current_da=-85, alarms="0000 0000 0000 0080"):
    power = {0: CELLS_MV, 0x30: (38, 43, 255, 0), 0x38: (132, 30_000 + current_da, 680, 182, 4, 3)}
    state = {0x48: (2,), 0x4C: (12,), 0x52: (0, 1), 0x6D: [int(word, 16) for word in alarms.split()]}
    return {
        modbus_poll(0x80 + address, 3, 0x41, 62): modbus_reply(0x50 + address, 3, registers(62, state, 0x41)),
        modbus_poll(0x80 + address, 3, 0, 64): modbus_reply(0x50 + address, 3, registers(64, power)),
    }


def daly_d2(alarms="0000 0000 0000", count=62):
    values = {0: CELLS_MV, 0x20: (38, 43), 0x28: (132, 29_915, 680), 0x2F: (2, 680, 4, 2, 12, 0, 0, 1)}
    values[0x3A] = [int(word, 16) for word in alarms.split()]
    return {modbus_poll(0xD2, 3, 0, 62): modbus_reply(0xD2, 3, registers(count, values))}


def renogy(address=48, current_da=-85, alarms="000C 0A00", count=11):
    cells = registers(34, {0: (4, 33, 33, 32, 33), 17: (2, -15, 25)})
    power = words(10 * current_da, 132, 1, 2464, 1, 34_464, 12, 144, 100, 4000, -15_000)[: 2 * count]
    return {
        modbus_poll(address, 3, 5000, 34): modbus_reply(address, 3, cells),
        modbus_poll(address, 3, 5104, 28): modbus_reply(address, 3, (bytes(4) + h(alarms)).ljust(56, b"0")),
        modbus_poll(address, 3, 5042, count): modbus_reply(address, 3, power),
    }


def ant(alarms="04 01"):
    data = (
        h("05 01 03 04")
        + bytes(24)
        + struct.pack("<4H5hHhHH", *CELLS_MV, -2, 3, -40, 50, 50, 1321, 85, 68, 100)
    )
    data += h(alarms) + bytes(14)
    frame = b"\x7e" + with_crc(h("A1 11 0000") + bytes([len(data)]) + data) + h("AA55")
    return {h("7E A1 01 00 00 BE 18 55 AA 55"): frame}


def ant_old(alarms="04 01", spare_c=(-40, -40)):
    data = words(132, *CELLS_MV).ljust(66, b"\0") + (85).to_bytes(4) + bytes([68]) + bytes(16)
    data = (data + words(50, 50, -2, 3, *spare_c) + h(alarms)).ljust(119, b"\0") + bytes([4]) + bytes(14)
    return {h("5A 5A 00 00 01 01"): h("AA55AAFF") + data + words(sum(data))}


ADDRESSED = {
    "jk-pb": jk_pb,
    "pylontech-rs485": pylontech_rs485,
    "pace": pace,
    "seplos": seplos,
    "seplos-v3": seplos_v3,
    "daly-modbus": daly_modbus,
    "renogy": renogy,
}
