"""Asks for what the flags leave open."""

import argparse
import getpass
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from bmsd import yaml_file
from bmsd.errors import InputError
from bmsd.quoting import printable

Section = dict[str, Any]
_Value = TypeVar("_Value")


def say(text: str) -> None:
    print(printable(text), file=sys.stderr)


def reason(error: Exception) -> str:
    if not isinstance(error, ValidationError):
        return str(error)
    place, message = yaml_file.explain(error)[0]
    return f"{place[-1]}: {message}" if place else message


def yes_or_no(text: str) -> bool:
    try:
        return TypeAdapter(bool).validate_python(text)
    except ValidationError:
        raise ValueError("answer yes or no") from None


class Interview:
    """Takes each value from its flag, or else asks until the answer is good."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self._ended = False
        self.asking = None in (options.chemistry, options.series, options.capacity_ah, options.device)

    def get(
        self, key: str, question: str, parse: Callable[[str], _Value], default: str | None = None
    ) -> _Value:
        flag = f"--{key.replace('_', '-')}"
        given = getattr(self.options, key, None)
        if given is None and self.asking:
            return self.ask(question, parse, default, flag)
        if given is None and default is None:
            raise InputError(f"{flag} is required: {question}")
        try:
            return parse(str(default if given is None else given))
        except ValueError as error:
            raise InputError(f"{flag}: {reason(error)}") from None

    def ask(
        self, question: str, parse: Callable[[str], _Value], default: str | None, flag: str = ""
    ) -> _Value:
        while True:
            print(f"{question}{f' [{default}]' if default else ''}: ", end="", file=sys.stderr, flush=True)
            answer = sys.stdin.readline()
            self._ended = not answer
            try:
                if answer or default is not None:
                    return parse(answer.strip() or default or "")
            except (ValueError, InputError) as error:
                say(f"  {reason(error)}")
            if not answer:
                print(file=sys.stderr)
                raise InputError(
                    f"{flag or question} is required, as a flag or an answer; nothing was written"
                )

    def reject(self, objection: str) -> None:
        """Say why the last answers will not do, before they are asked for again."""
        if self._ended:
            raise InputError(f"{objection}; nothing was written")
        say(f"  {objection}")

    def confirm(self, question: str, default: bool) -> bool:
        return self.ask(question, yes_or_no, "yes" if default else "no")

    def secret(self, question: str) -> str:
        try:
            return getpass.getpass(f"{question}: ") if sys.stdin.isatty() else self.ask(question, str, "")
        except EOFError:
            raise InputError("the input has ended; nothing was written") from None
