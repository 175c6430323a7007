"""How doubts about a file are put to its user."""

import re

from bmsd.quoting import without_secrets

_MAX_SHOWN_CHARACTERS = 60
_UNDECODED = re.compile("[\udc80-\udcff]")


class AmbiguousError(Exception):
    """Something can be read in two ways. The message names the flag that settles it."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line  # None where the doubt is about the table as a whole


def shown(text: str) -> str:
    """A file's text, made short and harmless for a message."""
    plain = "".join(letter if letter.isprintable() else "?" for letter in without_secrets(text[:200]).strip())
    return f"'{plain[:_MAX_SHOWN_CHARACTERS]}{'...' * (len(plain) > _MAX_SHOWN_CHARACTERS)}'"


def is_undecoded(text: str) -> bool:
    return _UNDECODED.search(text) is not None


def decoded(text: str) -> str:
    """Text that is to be used as such, which an unknown code page would garble."""
    if is_undecoded(text):
        raise AmbiguousError(f"{shown(text)} is not UTF-8; name the file's encoding, as in --encoding cp1252")
    return text
