"""Every public capture, against the values worked out for it independently."""

import csv
import json
import re
from itertools import pairwise

import pytest


def decode(bmsd, path, device, *flags):
    status, output, errors = bmsd("decode", path, "--device", device, *flags, "--out", "-")
    assert status == 0, errors
    rows = csv.DictReader(output.splitlines())
    return [{key: float(text) if text else None for key, text in row.items()} for row in rows]


@pytest.mark.parametrize(
    "device",
    ["vedirect", "jbd", "jk", "pzem-017", "ivt-s", "pylontech", "j1939", "nmea2000", "nissan-leaf", "bmw-i3"],
)
def test_captures_decode_to_their_values(bmsd, shared, device):
    entries = json.loads((shared / "captures/expected.json").read_text())
    entries = [entry for entry in entries if entry["device"] == device]
    assert entries
    for entry in entries:
        rows = decode(bmsd, shared / "captures" / entry["file"], device)
        volts = [row["voltage_v"] for row in rows]
        amps = [row["current_a"] for row in rows if row["current_a"] is not None]
        found = {
            "samples": len(rows),
            "voltage_min_v": min(volts),
            "voltage_max_v": max(volts),
            "current_min_a": min(amps, default=None),
            "current_max_a": max(amps, default=None),
        }
        assert entry == entry | found
        assert not any(row["gap"] for row in rows)
        if entry["net_ah"] is not None:
            net_as = sum(
                (a["current_a"] + b["current_a"]) / 2 * (b["time_s"] - a["time_s"]) for a, b in pairwise(rows)
            )
            assert net_as / 3600 == pytest.approx(entry["net_ah"], rel=0.01, abs=1e-4), entry["file"]


@pytest.mark.parametrize(
    ("name", "device", "temperature_c", "soc"),
    [
        ("vedirect/bmv700-discharge.bin", "vedirect", None, 0.837),
        ("jk/bd6a17s6p-16s-discharge.bin", "jk", 16, 0.15),
        ("pylontech/seplos-victron-discharge.txt", "pylontech", 23.5, 0.6),
        ("pylontech/ecoworthy-cubix-idle.txt", "pylontech", 11.3, 0.3),
        ("nmea2000/fast-packet-discharge.raw", "nmea2000", 28.81, 0.95),
    ],
)
def test_temperature_and_own_soc(bmsd, shared, name, device, temperature_c, soc):
    last = decode(bmsd, shared / "captures" / name, device)[-1]
    assert (last["temperature_c"], last["device_soc"]) == (temperature_c, soc)


def test_rack_captures_decode_to_their_values_and_cells(bmsd, shared):
    entries = json.loads((shared / "captures/racks/expected.json").read_text())
    assert entries
    for entry in entries:
        flags = [f"--set={key}={value}" for key, value in entry.get("settings", {}).items()]
        rows = decode(bmsd, shared / "captures/racks" / entry["file"], entry["device"], *flags)
        volts, amps = ([row[column] for row in rows] for column in ("voltage_v", "current_a"))
        cells_v = [value for column, value in rows[0].items() if re.fullmatch(r"cell_\d+_v", column)]
        found = {
            "samples": len(rows),
            "voltage_min_v": min(volts),
            "voltage_max_v": max(volts),
            "current_min_a": min(amps),
            "current_max_a": max(amps),
            "cells": len(cells_v),
            "cell_min_v": min(cells_v, default=None),
            "cell_max_v": max(cells_v, default=None),
        }
        assert entry == entry | found
