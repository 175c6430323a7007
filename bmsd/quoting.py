"""Keeps what could be a secret, or steer a terminal, out of messages that quote others' text."""

import re

SECRET_NAME = r"(?:\w*(?:password|passwd|passphrase|secret|token)|pass|pwd?|pin|(?:\w+_|api|bind)?key)"

_ASSIGNED = re.compile(rf"(?is)\b({SECRET_NAME}[\"']?\s*[:=]).*")
_LOGIN = re.compile(r"[^\s/@:]+:[^\s]*@")
_NAME = re.compile(r"(?s)([^\s:=]*(?:[\s:=]|$))(.*)")
_MAX_NAME_CHARACTERS = 64
_KEY_IN_HEX = re.compile(r"(?i)[0-9a-f]{24,}")


def without_secrets(text: str) -> str:
    """Any text, such as a line of a file that was not what it should be."""
    return _KEY_IN_HEX.sub("***", _LOGIN.sub("***@", _ASSIGNED.sub(r"\1***", text)))


def names_a_secret(text: str) -> bool:
    return _ASSIGNED.search(text) is not None


def name_only(text: str) -> str:
    """What should be one name. Whatever follows it may be a value that lost its space or its line."""
    match = _NAME.fullmatch(_LOGIN.sub("***@", text))
    assert match
    return _KEY_IN_HEX.sub("***", match[1])[:_MAX_NAME_CHARACTERS] + "***" * bool(match[2])


def printable(text: str) -> str:
    """A device's words must not be able to steer the terminal."""
    return "".join(each if each.isprintable() else " " for each in text)
