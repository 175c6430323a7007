"""Write a working config.

At a terminal it looks for devices, shows their readings, and asks for the rest. With the label and the
device as flags, it asks nothing and opens nothing.
"""

import argparse
import asyncio
import os
import sys
from pathlib import Path

import yaml
from pydantic import ValidationError

from bmsd.cli.common import add_label_arguments, output_file
from bmsd.cli.setup import batteries, outputs, scan
from bmsd.cli.setup.interview import Interview, Section, reason, say
from bmsd.cli.setup.outputs import OFF
from bmsd.cli.source_flags import add_source_arguments, parse_place
from bmsd.config import Config, default_node
from bmsd.errors import InputError

EXAMPLE = """bmsd init
  bmsd init --chemistry LiFePO4 --series 4S --capacity-ah 100 --device smartshunt --port /dev/ttyUSB0"""

_HEADER = "# Every key is described in docs/configuration.md. After an edit: bmsd check {path}\n"
_SECRETS = {"password", "key", "broker"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("bmsd.yaml"), help="default: bmsd.yaml")
    parser.add_argument("--force", action="store_true", help="replace that file if it exists")
    parser.add_argument("--scan", action="store_true", help="look for devices, though not at a terminal")
    parser.add_argument("--name", help="the battery's name in topics (default: battery)")
    add_label_arguments(parser, required=False)
    add_source_arguments(parser, required=False)
    parser.add_argument("--port", help="the device's serial port")
    parser.add_argument("--bus", metavar="INTERFACE:CHANNEL", help="its CAN bus (default: socketcan:can0)")
    parser.add_argument("--stop-start", action="store_const", const="yes", help="it starts an engine")
    parser.add_argument("--mqtt", metavar="HOST[:PORT]", help=f"the broker, or {OFF} (default: 127.0.0.1)")
    parser.add_argument("--http-port", metavar="N", help=f"the dashboard's port, or {OFF} (default: 8080)")
    parser.add_argument("--open-dashboard", action="store_true", help="to the network, as for a phone")


def run(options: argparse.Namespace) -> None:
    path: Path = options.out
    if path.is_file() and not options.force:
        raise InputError(f"{path}: exists already; name another file with --out, or add --force")
    config = _gather(Interview(options))
    try:
        http = Config.model_validate(config).http
    except ValidationError as error:
        raise InputError(reason(error)) from None
    with output_file(path) as file:
        if _has_secret(config) and file is not sys.stdout:
            os.fchmod(file.fileno(), 0o600)
        file.write(_HEADER.format(path=path.name))
        yaml.safe_dump(config, file, sort_keys=False, allow_unicode=True)
    print(
        f"Wrote {path}. Try it with `bmsd run {path}`, or start the service with `bmsd install {path}`.",
        file=sys.stderr,
    )
    if http and "host" in http.model_fields_set:
        say(f"Then open {http.link()} on your phone.")


def _has_secret(value: object) -> bool:
    if isinstance(value, dict):
        return not _SECRETS.isdisjoint(value) or _has_secret(list(value.values()))
    return isinstance(value, list) and any(map(_has_secret, value))


def _gather(interview: Interview) -> Section:
    # A script that pipes its answers in relies on the questions and their order.
    guided = interview.asking and (interview.options.scan or sys.stdin.isatty())
    found = (
        batteries.guided_batteries(interview, _scan(interview))
        if guided
        else [batteries.one_battery(interview)]
    )
    banks = batteries.banks(interview, found)
    config = {
        "node": default_node(),
        "mqtt": outputs.mqtt(interview, guided=guided),
        "http": outputs.http(interview),
        "strings": {each.name: each.string for each in found},
        "banks": banks,
    }
    return {key: value for key, value in config.items() if value}


def _scan(interview: Interview) -> list[scan.Found]:
    options = interview.options
    if options.device:
        return []
    places = [parse_place(options)] if options.port or options.bus else scan.places()
    if not places:
        say("There is no USB serial port, CAN interface or Bluetooth adapter to look on.")
        return []
    say("bmsd listens first, and then sends each driver's polls on a quiet port. It sends nothing on CAN.")
    if not interview.confirm(f"Look for devices on {', '.join(map(scan.place_name, places))}", True):
        return []
    say("Looking. A port with nothing on it takes a minute or two ...")
    return asyncio.run(scan.scan(places))
