"""Write what the daemon has learnt of a battery as a profile. The daemon may be running."""

import argparse
import sys
from pathlib import Path

from bmsd import config
from bmsd.battery.profile import to_yaml
from bmsd.cli.common import chosen_string, output_file
from bmsd.cli.state_dir import find_saved
from bmsd.codes import WORDS
from bmsd.daemon.state_saver import read_monitor
from bmsd.errors import InputError

EXAMPLE = "bmsd profile bmsd.yaml house --out house-profile.yaml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the daemon's config")
    parser.add_argument("string", nargs="?", metavar="STRING", help="needed if there are several")
    parser.add_argument("--out", type=Path, required=True, metavar="PROFILE.yaml", help="- for the terminal")


def run(options: argparse.Namespace) -> None:
    settings = config.load(options.config)
    name = chosen_string(options.config, settings.strings, options.string, "name one of")
    file = Path("strings", f"{name}.json")
    folder = find_saved(options.config, settings, file, f"no saved state of {name}", "run the daemon first")
    monitor = read_monitor(folder, name, settings.strings[name])
    learnt = monitor.learnt_profile()
    if learnt is None:
        estimator = settings.strings[name].estimator.name
        raise InputError(f"{options.config}: {estimator} learns no profile; use adaptive, or `bmsd fit`")
    profile, (progress, advice) = learnt
    with output_file(options.out, [options.config, folder / file]) as out:
        out.write(to_yaml(profile))
    print(
        f"{100 * progress:.0f} % of the curve is learnt.",
        *[f"{WORDS[advice]}."] if advice else [],
        file=sys.stderr,
    )
