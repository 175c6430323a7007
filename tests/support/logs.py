"""Writes a log, and reads it back."""

import argparse

from bmsd.cli.log_flags import add_log_arguments, log_options
from bmsd.tables.log import LogReader
from bmsd.tables.options import LogOptions


def flags(text):
    parser = argparse.ArgumentParser()
    add_log_arguments(parser)
    return dict(log_options(parser.parse_args(text.split())))


def read_log(folder, content, **options):
    """Each row's time, voltage, current and temperature; and the reader."""
    path = folder / "log.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    reader = LogReader(path, LogOptions(**options))
    return [row.sample[:4] for row in reader], reader
