"""Show the daemon that is running a config on this machine. It needs neither HTTP nor a broker."""

import argparse
import json
import socket
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from bmsd.cli.config_flag import add_config_argument, config_paths
from bmsd.errors import BmsdError, InputError
from bmsd.outputs.notices import Notice
from bmsd.outputs.status import TIMEOUT_S, socket_address
from bmsd.quoting import printable
from bmsd.units import DAY_S, HOUR_S

EXAMPLE = "bmsd status van.yaml"

_LABEL_WIDTH = 9


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    parser.add_argument("--json", action="store_true", help="print every value, as /api/state does")


def run(options: argparse.Namespace) -> None:
    overview = _ask_any(config_paths(options))
    if options.json:
        print(json.dumps(overview, indent=2))
        return
    if "banks" not in overview:
        raise BmsdError("the daemon is from an older bmsd; restart it, or use --json")
    for line in _lines(overview):
        print(printable(line))


def _ask_any(configs: list[Path]) -> Any:
    """`bmsd install` leaves the first config in its folder, and the service runs a copy."""
    for config in configs:
        with suppress(ConnectionRefusedError, FileNotFoundError):
            return _ask(config)
    config = configs[0]
    if not config.exists():
        raise InputError(f"{config}: there is no such file; give the daemon's config")
    raise BmsdError(
        f"no daemon is running {config}; start one with `bmsd run {config}`, or see `systemctl status bmsd`"
    )


def _ask(config: Path) -> Any:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(TIMEOUT_S)
        try:
            connection.connect(socket_address(config))
            with connection.makefile("rb") as answer:
                return json.load(answer)
        except (ConnectionRefusedError, FileNotFoundError):
            raise
        except (OSError, ValueError):
            raise BmsdError(f"the daemon that runs {config} does not answer; see its log") from None


def _lines(overview: dict[str, Any]) -> Iterator[str]:
    yield f"{overview['node']}: running"
    for fault in overview["faults"]:
        yield f"  {'fault':{_LABEL_WIDTH}}{fault}"
    for name, state in (overview["banks"] | overview["strings"]).items():
        yield ""
        yield f"{name}: {_freshness(state)}"
        for label, text in _details(state, overview["words"]):
            if text:
                yield f"  {label:{_LABEL_WIDTH}}{text}"
        for text in overview.get("sources", {}).get(name, ()):
            yield f"  {'from':{_LABEL_WIDTH}}{text}"


def _freshness(state: dict[str, Any]) -> str:
    if state["live"]:
        return f"live, {state['samples']:,} samples, {state['estimator']}"
    if state["age_s"] is None:
        return "STALE, no sample yet"
    return f"STALE, these values are {_duration(state['age_s'])} old"


def _details(state: dict[str, Any], words: dict[str, str]) -> Iterator[tuple[str, str]]:
    def known(**formats: str) -> str:
        return ", ".join(text.format(state[key]) for key, text in formats.items() if state[key] is not None)

    band = f" ± {2 * state['soc_sigma_percent']:.1f}" if state["soc_sigma_percent"] is not None else ""
    yield "packs", ", ".join(state.get("strings", ()))
    yield "usable", known(usable_percent="{:.0f} %", usable_ah="{:.1f} Ah left")
    yield "charge", known(soc_percent="{:.1f} %" + band, device_soc_percent="the device says {:.0f} %")
    yield (
        "reading",
        known(voltage_v="{:.2f} V", current_a="{:+z.2f} A", power_w="{:+z.0f} W", temperature_c="{:.1f} °C"),
    )
    for label, key in (("empty in", "time_to_empty_s"), ("full in", "time_to_full_s")):
        if state[key] and state["live"]:
            yield label, _duration(state[key])
    health = known(soh_percent="{:.0f} %", capacity_ah="{:.1f} Ah", capacity_percent="{:.0f} % of rated")
    yield "health", health + (" (capacity not measured yet)" if state["capacity_measured"] is False else "")
    yield "cells", known(cell_min_v="lowest {:.3f} V", cell_max_v="highest {:.3f} V")
    switches = {"charge": state["charge_enabled"], "discharge": state["discharge_enabled"]}
    yield (
        "switches",
        ", ".join(f"{way} {'on' if on else 'OFF'}" for way, on in switches.items() if on is not None),
    )
    if verdict := state["crank"]:
        yield "engine", _verdict(verdict)
        yield from (("because", words[code]) for code in verdict["reasons"])
    yield from ((notice["level"], Notice(**notice).sentence()) for notice in state["notices"])
    yield "advice", state["advice"]


def _verdict(verdict: dict[str, Any]) -> str:
    advice = "stop allowed" if verdict["stop_allowed"] else "no stop allowed"
    parts = ["RESTART NOW" if verdict["restart_required"] else advice]
    parts.append("will crank" if verdict["can_crank"] else "may not crank")
    if verdict["crank_voltage_v"] is not None:
        parts.append(f"dip to {verdict['crank_voltage_v']:.1f} V expected")
    return ", ".join(parts)


def _duration(seconds: float) -> str:
    for unit, size in (("days", DAY_S), ("h", HOUR_S), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"
