"""Flags that settle what a log or another table leaves open."""

import argparse
from typing import TypeVar

from bmsd.cli.common import from_flags
from bmsd.tables.options import LogOptions, TableOptions

Options = TypeVar("Options", bound=TableOptions)


def _pair(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"'{text}' must be KEY=VALUE")
    return key, value


def add_table_arguments(
    parser: argparse.ArgumentParser, kind: type[TableOptions]
) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("reading the file (needed only where a message asks)")
    keys = ", ".join(column.key for column in kind.wanted)
    for flag, metavar, text in (
        ("--column", "KEY=NAME", f"a column's header or number; the keys are {keys}"),
        ("--unit", "KEY=UNIT", "a column's unit, as in temperature=F"),
    ):
        group.add_argument(flag, action="append", type=_pair, default=[], metavar=metavar, help=text)
    group.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark")
    group.add_argument("--encoding", metavar="NAME", help="of a file that is not Unicode, such as cp1252")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    return group


def add_log_arguments(parser: argparse.ArgumentParser) -> None:
    group = add_table_arguments(parser, LogOptions)
    group.add_argument("--date-order", choices=("dmy", "mdy"), help="whether the day or the month is first")
    group.add_argument("--time-zone", metavar="ZONE", help="of times that state none, such as Europe/Berlin")
    for flag, text in (
        ("--only", "read only the rows with this text, as in battery=house"),
        ("--discharge-when", "where the current has no sign, the text that marks a discharge"),
    ):
        group.add_argument(flag, action="append", type=_pair, default=[], metavar="COLUMN=TEXT", help=text)
    group.add_argument(
        "--max-interval-s",
        metavar="S",
        help="count no charge over a longer interval (default: find the holes)",
    )
    group.add_argument("--invert-current", action="store_true", help="the current is positive on discharge")


def table_options(options: argparse.Namespace, kind: type[Options]) -> Options:
    pairs = {key: dict(getattr(options, key, ())) for key in ("column", "unit", "only", "discharge_when")}
    return from_flags(kind, vars(options) | pairs)


def log_options(options: argparse.Namespace) -> LogOptions:
    return table_options(options, LogOptions)
