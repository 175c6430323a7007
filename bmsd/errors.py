"""Failures that are reported in a line, without a traceback."""

import os
import shlex
import sys


class BmsdError(Exception):
    """Something failed while running. The message says what, and the remedy."""

    exit_status = 1


class InputError(BmsdError):
    """Bad usage, config or input. The message names the file, the place and the remedy."""

    exit_status = 2


def missing_extra(package: str, extra: str) -> str:
    """It names this Python, whose pip adds the extra to the installed bmsd, from wherever that came."""
    sudo = "" if os.access(sys.prefix, os.W_OK) else "sudo "
    return f"this needs {package}; run: {sudo}{shlex.quote(sys.executable)} -m pip install 'bmsd[{extra}]'"


def cannot_read(path: object, error: OSError) -> str:
    refused = isinstance(error, PermissionError)
    remedy = "use sudo, or let this user read it" if refused else "check the path"
    return f"{path}: cannot be read: {error.strerror or error}; {remedy}"
