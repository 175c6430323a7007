import gzip

import can
import pytest

from bmsd.cli.source_flags import source_from_flags
from tests.support.device_examples import DBC, SERIAL, h

DATA = "00 61 0A 8F FF F4 75 F4"
CELLS = DATA.replace(" ", ",")
ROWS = [(26.57, -11.3)] * 3
LINES = {
    "candump log": "(1700000000.{n}00000) can0 19F21400#00610A8FFFF475F4",
    "candump FD": "(1700000000.{n}00000) can0 19F21400##100610A8FFFF475F4 R",
    "candump -ta -a": f" (1700000000.{{n}}00000)  can0  19F21400   [8]  {DATA}   '.a....u.'",
    "candump -tA -x": f" (2024-01-05 10:00:00.{{n}}00000)  can0  RX - -  19F21400   [8]  {DATA}",
    "SavvyCAN": f"{{n}}00000,19F21400,true,Rx,0,8,{CELLS},",
    "old SavvyCAN": f"{{n}}00000,0x19F21400,True,0,8,{CELLS}",
    "SavvyCAN from a spreadsheet": '"{n}00000";19F21400;TRUE;Rx;0;8;0;61;0A;8F;FF;F4;75;F4;a note',
    "tab log": f"1\t0\t13\tRX\t{{n}}00\t\t0x19f21400\t8\t0x{DATA.lower()} \tDefault Parser\t",
    "PCAN trace with no header": f"{{n}})  {{n}}00.0  Rx  19F21400  8  {DATA}",
    "Yacht Devices": f"00:29:59.{{n}}00 R 19F21400 {DATA}",
    "canboat": f"2026-06-08T01:51:25.{{n}}00Z,6,127508,0,255,8,{CELLS}",
    "old canboat": f"2011-11-24-22:42:04.{{n}}00,6,127508,0,255,8,{CELLS}",
}


def text_of(form):
    return "".join(LINES[form].format(n=n) + "\n" for n in (1, 2, 3))


@pytest.fixture
def decode(bmsd, tmp_path):
    """Give the exit status, each row as numbers, and standard error."""

    def run(content, device="nmea2000", *settings):
        path = tmp_path / "capture"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        flags = [part for setting in settings for part in ("--set", setting)]
        status, output, errors = bmsd("decode", path, "--device", device, *flags, "--out", "-")
        rows = [
            [float(cell) if cell else None for cell in line.split(",")] for line in output.splitlines()[1:]
        ]
        return status, rows, errors

    return run


def assert_whole(result):
    status, rows, errors = result
    assert (status, errors) == (0, "")
    assert [tuple(row[1:3]) for row in rows] == ROWS
    assert rows[-1][0] - rows[0][0] == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize("form", LINES)
def test_each_line_format_is_found_by_content(decode, form):
    assert_whole(decode(text_of(form)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_capture_as_windows_saves_it(decode, encoding):
    text = "Trip to Malmö\n\n" + text_of("SavvyCAN")
    assert_whole(decode(text.replace("\n", "\r\n").encode(encoding)))


def write_with_python_can(path):
    with can.Logger(path) as logger:
        for n in (1, 2, 3):
            logger(can.Message(timestamp=1.7e9 + n / 10, arbitration_id=0x19F21400, data=h(DATA), channel=0))
            logger(
                can.Message(
                    timestamp=1.7e9 + n / 10, arbitration_id=0x19F21400, is_remote_frame=True, channel=0
                )
            )
    return path.read_bytes()


@pytest.mark.parametrize("suffix", ["asc", "blf", "csv", "db", "log", "mf4", "trc"])
def test_all_that_python_can_writes_plain_or_gzipped(decode, tmp_path, suffix):
    content = write_with_python_can(tmp_path / f"log.{suffix}")
    assert_whole(decode(content))
    assert_whole(decode(gzip.compress(content)))


@pytest.mark.parametrize("suffix", ["asc", "csv", "log", "trc"])
def test_a_damaged_line_costs_only_itself(decode, tmp_path, suffix):
    lines = write_with_python_can(tmp_path / f"log.{suffix}").splitlines(keepends=True)
    at = next(n for n, line in enumerate(lines) if b"19f21400" in line.lower())
    lines[at] = (
        lines[at].replace(b"61", b"6Z").replace(b"AGEK", b"A!")
        if suffix != "trc"
        else lines[at].replace(b" 61 ", b" 6Z ")
    )
    _, rows, errors = decode(b"".join(lines))
    assert len(rows) == 2
    assert f"skipped 1 unreadable line(s), the first at line {at + 1}" in errors


def test_a_cut_gzip_gives_what_it_holds_and_says_so(decode):
    _, rows, errors = decode(gzip.compress(text_of("candump log").encode())[:-6])
    assert len(rows) == 3
    assert "cut short" in errors


@pytest.mark.parametrize(
    ("stamps", "times", "gaps"),
    [
        (["000.000000", "000.300000", "000.200000", "000.200000"], [0, 0.3, 0.5, 0.7], 0),
        (["23:59:59.5", "00:00:00.5"], [86_399.5, 86_400.5], 0),
        (["500.0", "501.0", "3.0", "4.0"], [500, 501, 502.5, 503.5], 1),
        (["1.0", "2.0", "600.0"], [1, 2, 600], 1),
    ],
    ids=["intervals", "midnight", "joined logs", "silence"],
)
def test_time_runs_forwards_and_what_nobody_measured_is_a_gap(decode, stamps, times, gaps):
    _, rows, _ = decode("".join(f"({stamp}) can0 19F21400 [8] {DATA}\n" for stamp in stamps))
    assert ([row[0] for row in rows], sum(row[-1] for row in rows)) == (times, gaps)


def test_a_capture_with_no_clock_gets_nominal_times(decode):
    _, rows, errors = decode(SERIAL["daly"].wire() * 3, "daly", "period_s=2", "invert_current=true")
    assert rows == [[time_s, 13.2, 10, 21, 0.8, 0, 3.29, 3.31, 3.31, 3.3, 3.29, 3.3] for time_s in (0, 2, 4)]
    assert "no clock" in errors


def test_lines_keep_their_own_clock_and_may_lack_a_current(decode):
    _, rows, errors = decode("time_s,voltage_v\n5,12.5\n5.5,12.4", "serial-lines")
    assert [row[:3] for row in rows] == [[5, 12.5, None], [5.5, 12.4, None]]
    assert "has no current" in errors


def test_one_frame_on_two_channels_is_reported(decode):
    _, rows, errors = decode(text_of("candump log").replace("can0", "can1", 1))
    assert (len(rows), "same frames on channels can0 and can1" in errors) == (3, True)


def test_currents_that_outlast_their_voltage_are_counted(decode):
    text = "(0.5) can0 522#010100003039\n" + "".join(f"({n}.0) can0 521#0003FFFFCFC7\n" for n in range(1, 11))
    _, rows, errors = decode(text, "ivt-s")
    assert (len(rows), "left out 7 reading(s)" in errors) == (3, True)
    _, rows, errors = decode(text, "ivt-s", "period_s=10")
    assert (len(rows), errors) == (10, "")


def test_a_current_sensor_alone_leaves_the_voltage_empty(decode):
    assert decode("(1.0) can0 3C2#7FFFCFC700000000\n", "lem-cab")[1] == [[1, None, -12.345, None, None, 0]]


def test_an_unset_instance_is_found_but_a_set_one_is_obeyed(decode):
    text = text_of("candump log").replace("#00", "#02")
    _, rows, errors = decode(text)
    assert (len(rows), "used --set instance=2" in errors) == (3, True)
    status, _, errors = decode(text, "nmea2000", "instance=0")
    assert (status, "try --set instance=2" in errors) == (2, True)


@pytest.mark.parametrize(
    "signals",
    [["signals.voltage=Volts", "signals.current=Amps"], ["signals={voltage: Volts, current: Amps}"]],
)
def test_dbc_signals_are_set_by_flags(decode, tmp_path, signals):
    (tmp_path / "pack.dbc").write_text(DBC)
    _, rows, _ = decode("(1.0) can0 100#00059CFF41000000\n", "dbc", f"dbc={tmp_path / 'pack.dbc'}", *signals)
    assert rows[0][:3] == [1, 12.8, -10]


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (b"", ["jbd"], "is empty"),
        ("hello\n", ["j1939"], "no CAN frames in a known format"),
        ("ID,Time Stamp\n19F21400,5\n", ["j1939"], ":1: no frame follows this header"),
        ("x" * 10_000, ["j1939"], ":1: is longer than the limit"),
        (b"LOGG and no more", ["j1939"], "cut short or damaged"),
        (";$FILEVERSION=2.0\n1 2 3\n4 5 6\n", ["j1939"], "damaged header"),
        (text_of("canboat"), ["j1939"], "looks like --device nmea2000"),
        (SERIAL["jk"].wire(), ["jbd"], "looks like --device jk"),
        ("DD 03 00 1D 04 FC", ["jbd"], "not hex text"),
        ("a", ["toaster"], "--device: unknown device 'toaster'"),
        ("a", ["mqtt"], "is on no port or bus"),
        ("a", ["ivt-s", "byte_order"], "must be KEY=VALUE"),
        ("a", ["ivt-s", "byteorder=big"], "did you mean 'byte_order'"),
        ("a", ["ivt-s", "use=[current"], "not valid YAML"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input_is_refused_with_the_cause(decode, content, arguments, message):
    status, rows, errors = decode(content, *arguments)
    assert (status, rows) == (2, [])
    assert message in errors


def test_a_refused_capture_leaves_an_earlier_result(bmsd, tmp_path):
    out = tmp_path / "out.csv"
    out.write_text("earlier")
    status, _, errors = bmsd("decode", tmp_path / "none.log", "--device", "j1939", "--out", out)
    assert (status, out.read_text()) == (2, "earlier")
    assert "none.log: cannot be read" in errors


def test_cells_get_columns_even_if_the_first_sample_has_none(decode):
    cells, basics = SERIAL["jbd"].traffic.values()
    _, (first, second), _ = decode(basics + cells + basics, "jbd")
    assert (first[6:], second[6:]) == ([None] * 6, [3.18, 3.2, 3.19, 3.2, 3.18, 3.19])


@pytest.mark.parametrize(
    ("device", "method"), [("nmea2000", "wants"), ("nmea2000", "decode"), ("jbd", "feed"), ("jbd", "suggest")]
)
def test_a_bug_in_the_decoder_is_told_in_one_line(decode, monkeypatch, device, method):
    break_decoder(monkeypatch, device, method)
    status, _, errors = decode(text_of("candump log"), device)
    assert status == 1
    (line,) = errors.splitlines()
    assert f"decoding it as {device} met a bug (IndexError" in line


def test_a_bug_in_another_decoder_does_not_hide_the_remedy(decode, monkeypatch):
    break_decoder(monkeypatch, "ivt-s", "wants")
    status, _, errors = decode(text_of("candump log"), "nissan-leaf")
    assert status == 2
    assert "it looks like --device nmea2000" in errors


def break_decoder(monkeypatch, device, method):
    monkeypatch.setattr(type(source_from_flags(device, {}).decoder()), method, lambda *_: [][0])
