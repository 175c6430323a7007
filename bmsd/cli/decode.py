"""Turn a CAN log, or raw bytes from a serial port, into a log. The format is found by content."""

import argparse
import pickle
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO

from bmsd.cli.common import output_file, warn
from bmsd.cli.progress import progress
from bmsd.cli.source_flags import add_source_arguments, parse_settings, source_from_flags
from bmsd.errors import BmsdError
from bmsd.records import Sample
from bmsd.sources.captures.capture import Capture
from bmsd.sources.captures.samples import Decoding
from bmsd.tables.log_writer import optional_columns, write_log

EXAMPLE = "bmsd decode drive.log.gz --device nissan-leaf --out drive.csv"
_BATCH = 1000
_SPOOL_IN_MEMORY_BYTES = 8_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", type=Path, metavar="CAPTURE", help="plain or gzip")
    add_source_arguments(parser, required=True)
    parser.add_argument("--out", type=Path, required=True, metavar="OUT.csv", help="- for standard output")


def run(options: argparse.Namespace) -> None:
    source = source_from_flags(options.device, parse_settings(options.set))
    inputs = [options.capture, *(value for _, value in source if isinstance(value, Path))]
    with _reporting_bugs(options.capture, source.device), Capture.open(options.capture) as capture:
        decoding = Decoding(capture, source)
        samples = progress(decoding.samples(), "decoding", "samples")
        # The header depends on the last sample too, and a pipe can be read only once.
        with (
            output_file(options.out, inputs) as file,
            tempfile.SpooledTemporaryFile(_SPOOL_IN_MEMORY_BYTES) as spool,
        ):
            columns = optional_columns(_spooling(samples, spool))
            count = write_log(file, _spooled(spool), ("device_soc", "gap", *columns))
        for warning in decoding.warnings():
            warn(warning)
    if str(options.out) != "-":
        print(f"Wrote {count:,} sample{'' if count == 1 else 's'} to {options.out}")


@contextmanager
def _reporting_bugs(path: Path, device: str) -> Iterator[None]:
    """The daemon goes on after a decoder's exception. Here that would leave a hole that nobody sees."""
    try:
        yield
    except (BmsdError, OSError, ModuleNotFoundError):  # `main` explains these
        raise
    except Exception as error:  # noqa: BLE001
        raise BmsdError(
            f"{path}: decoding it as {device} met a bug ({type(error).__name__}: {error}); "
            "please report that, with this capture"
        ) from None


def _spooling(samples: Iterable[Sample], spool: IO[bytes]) -> Iterator[Sample]:
    samples = iter(samples)
    while batch := list(islice(samples, _BATCH)):
        packed = zlib.compress(pickle.dumps(batch), 1)
        spool.write(len(packed).to_bytes(4) + packed)
        yield from batch


def _spooled(spool: IO[bytes]) -> Iterator[Sample]:
    spool.seek(0)
    while size := int.from_bytes(spool.read(4)):
        yield from pickle.loads(zlib.decompress(spool.read(size)))
