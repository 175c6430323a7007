"""Flags and output that several commands share."""

import argparse
import gzip
import io
import os
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO, cast

from pydantic import ValidationError

from bmsd import yaml_file
from bmsd.battery.chemistry import CHEMISTRIES
from bmsd.battery.label import series_doubt
from bmsd.battery.settings import BatterySettings
from bmsd.errors import InputError
from bmsd.schema import unknown


def add_label_arguments(parser: argparse.ArgumentParser, *, required: bool) -> None:
    group = parser.add_argument_group("the battery's label")
    group.add_argument("--chemistry", required=required, metavar="C", help=", ".join(CHEMISTRIES))
    group.add_argument("--series", required=required, metavar="N", help="cells in series, as 4, 4S or 12V")
    group.add_argument("--capacity-ah", required=required, metavar="Q", help="the string's capacity")
    group.add_argument("--charge-v", metavar="V", help="the string's voltage that you charge to (optional)")
    group.add_argument("--cutoff-v", metavar="V", help="and the one that you call empty (optional)")


def from_flags(model: type[yaml_file.Model], values: Mapping[str, object]) -> yaml_file.Model:
    """Validate the flags that are named after a model's keys; other values are ignored."""
    given = {key: values[key] for key in model.model_fields if values.get(key) is not None}
    try:
        settings = model.model_validate(given)
    except ValidationError as error:
        place, message = yaml_file.explain(error)[0]
        flag = f"--{str(place[0]).replace('_', '-')}: " if place else ""
        raise InputError(flag + message) from None
    if isinstance(settings, BatterySettings) and (
        doubt := series_doubt(given.get("series"), settings.chemistry)
    ):
        warn(doubt)
    return settings


@contextmanager
def output_file(path: Path, inputs: Sequence[Path] = ()) -> Iterator[TextIO]:
    """Open a result, gzipped if so named, or standard output for '-'. Only a whole file replaces another."""
    if str(path) == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):  # a result is UTF-8, whatever the locale
            sys.stdout.reconfigure(encoding="utf-8")
        yield sys.stdout
        return
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: is an input too; write the result to another file")
    in_place = path.exists() and not path.is_file()  # a device or a pipe
    target = path if in_place else path.resolve()
    draft = target if in_place else target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        opener = gzip.open if path.suffix == ".gz" else open
        file = cast(TextIO, opener(draft, "wt", encoding="utf-8", newline=""))
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}; choose another place") from None
    try:
        with file:
            yield file
        if not in_place:
            draft.replace(target)
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)


def warn(message: str) -> None:
    print(f"bmsd: warning: {message}", file=sys.stderr)


def format_table(rows: Sequence[Sequence[str]]) -> str:
    """Rows as aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def chosen_string(config: Path, names: Collection[str], given: str | None, remedy: str) -> str:
    """The one that was named, or the only one. Where there are several, `remedy` leads in their names."""
    if given is None and len(names) > 1:
        raise InputError(f"{config}: has several strings; {remedy} {', '.join(names)}")
    name = next(iter(names)) if given is None else given
    if name not in names:
        raise InputError(f"{config}: {unknown('string', name, names)}")
    return name
