"""Install bmsd as a systemd service: its user, its config and its unit. Run it again to upgrade.

It shows each step first, and changes nothing until you agree. An installed config is kept.
"""

import argparse
import os
import shutil
import sys
from pathlib import Path

from bmsd.cli.common import warn
from bmsd.cli.config_flag import add_config_argument
from bmsd.cli.setup.service import Installation
from bmsd.errors import BmsdError, InputError

EXAMPLE = "sudo /opt/bmsd/bin/bmsd install bmsd.yaml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    parser.add_argument("--wheel", type=Path, metavar="FILE", help="first install this wheel in /opt/bmsd")
    parser.add_argument("--force", action="store_true", help="replace the installed config, keeping a copy")
    parser.add_argument("--dry-run", action="store_true", help="only show the steps")
    parser.add_argument("--yes", action="store_true", help="do not ask")
    parser.add_argument(
        "--root", type=Path, default=Path("/"), metavar="DIR", help="an image to install into"
    )


def run(options: argparse.Namespace) -> None:
    installation = Installation(options.root, options.config, options.wheel, replace=options.force)
    print("This will:", *(f"  {n}. {step.text}" for n, step in enumerate(installation.steps, 1)), sep="\n")
    for note in installation.notes:
        warn(note)
    if options.dry_run:
        return
    if not all(map(shutil.which, ("systemctl", "systemd-sysusers"))):
        raise InputError("this needs systemd; without it, start `bmsd run` in your system's own way")
    if os.geteuid() != 0:
        raise InputError("only root can do this; run it again with sudo")
    if not options.yes:
        print("Go ahead? [y/N]: ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise BmsdError("nothing was changed; answer y, or give --yes")
    for number, step in enumerate(installation.steps, 1):
        try:
            step.do()
        except (OSError, BmsdError) as error:
            raise BmsdError(f"step {number} failed: {error}; mend that, and run this again") from None
    print("Installed. See it with `bmsd status`, and its log with `journalctl -u bmsd`.")
