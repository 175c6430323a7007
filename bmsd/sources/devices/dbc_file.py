"""Reads a DBC file, and finds signals in it."""

import difflib
import logging
import re
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path

from cantools.database import Message, Signal, load_string
from cantools.database.can import Database
from cantools.database.errors import Error, UnsupportedDatabaseFormatError

from bmsd.errors import cannot_read
from bmsd.sources.decoder import frame_id
from bmsd.tables.text_rows import find_encoding

MAX_BYTES = 10_000_000

_NAMES_SHOWN = 12
_MESSAGE_ID = re.compile(r"\b((?:BO|SG|VAL|SIG_VALTYPE|SG_MUL_VAL)_[ \t]+)(\d{4,10})\b")
_DEFINITION = re.compile(r'\bBA_DEF_\s+(?:\w+\s+)?"(\w+)"')
_ATTRIBUTE = re.compile(r'^[ \t]*BA_[ \t]+"(\w+)".*;', re.MULTILINE)


def _text(raw: bytes) -> str:
    try:
        return raw.decode(find_encoding(raw[:64], None))
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")  # the format's own; only units and comments can tell


def _mended(text: str) -> str:
    """Without two slips that cantools refuses: a 29-bit id with no flag, and an undefined attribute."""
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a")
    text = _MESSAGE_ID.sub(lambda found: f"{found[1]}{frame_id(int(found[2]))}", text)
    defined = set(_DEFINITION.findall(text))
    return _ATTRIBUTE.sub(lambda found: found[0] if found[1] in defined else "", text)


@lru_cache(maxsize=16)
def _parse(raw: bytes) -> Database:
    """Cached by content, so strings share one copy and a reload sees whether the file changed."""
    logging.getLogger("cantools").setLevel(logging.ERROR)  # it warns of messages that we may not use
    try:
        database = load_string(_mended(_text(raw)), "dbc", strict=False)
    except UnsupportedDatabaseFormatError as error:
        problem = " ".join(str(error.e_dbc).split())[:200]
        raise ValueError(f"is not a valid DBC file ({problem}); mend it or export it again") from None
    if not isinstance(database, Database) or not database.messages:
        raise ValueError("describes no messages; is it the right file?")
    return database


def load(path: Path) -> Database:
    """Raise ValueError, with the remedy, for a file that cannot be used."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
        if len(raw) > MAX_BYTES:
            raise ValueError(f"is over the limit of {MAX_BYTES:,} bytes; keep only the battery's messages")
        if not raw.strip():
            raise ValueError("is empty; is it the right file?")
        return _parse(raw)
    except OSError as error:
        raise ValueError(cannot_read(path, error)) from None
    except ValueError as error:
        raise ValueError(f"{path} {error}") from None


@lru_cache(maxsize=4096)
def isolate(message: Message, signal: Signal) -> Message:
    """A message with only this signal and its multiplexers: real files overlap signals that nobody reads."""
    by_name = {other.name: other for other in message.signals}
    chain = [signal]
    while (parent := by_name.get(chain[-1].multiplexer_signal or "")) and parent not in chain:
        chain.append(parent)
    try:
        return Message(message.frame_id, message.name, message.length, chain, is_extended_frame=True)
    except Error as error:
        raise ValueError(f"{str(error).rstrip('.')}; mend the DBC") from None


def find(database: Database, name: str, *, many: bool = False) -> list[tuple[Message, Signal]]:
    """The signal called `Signal` or `Message.Signal`. With `many`, all that a pattern matches."""
    message_name, _, signal_name = name.rpartition(".")
    every = [(message, signal) for message in database.messages for signal in message.signals]
    found = [
        (message, signal)
        for message, signal in every
        if message_name in ("", message.name)
        and (fnmatchcase(signal.name, signal_name) if many else signal.name == signal_name)
    ]
    if not found:
        names = {f"{m.name}.{s.name}" if message_name else s.name: None for m, s in every}
        by_lower_case = {known.lower(): known for known in names}
        nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
        hint = f"; did you mean '{by_lower_case[nearest[0]]}'?" if nearest else "."
        listed = ", ".join(list(names)[:_NAMES_SHOWN]) + (", ..." if len(names) > _NAMES_SHOWN else "")
        raise ValueError(f"the DBC has no signal '{name}'{hint} It has: {listed}")
    if len(found) > 1 and not many:
        choices = ", ".join(f"{message.name}.{signal.name}" for message, signal in found[:_NAMES_SHOWN])
        raise ValueError(f"several messages have a signal '{name}'; write one of: {choices}")
    return found
