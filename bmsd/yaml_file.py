"""Reads a YAML file into a model, with errors that give the file, line and key."""

import codecs
import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from bmsd.errors import InputError, cannot_read
from bmsd.quoting import SECRET_NAME, name_only

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
MAX_VALUES = 200_000
MAX_ERRORS_SHOWN = 10

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_AROUND_KEY = re.compile(r"^[ \xa0-]*(?:[\w-]+:[ \xa0]+)?", re.MULTILINE)
_COMMENT_OR_BLANK_LINE = re.compile(rb"^[ \t]*+(?:#.*|\r?$)|(?<= )#.*", re.MULTILINE)
_GLUED_KEY = re.compile(r"[\w-]+[:=]\S")
_SWALLOWED_SECRET = re.compile(rf"(?i)\s{SECRET_NAME}\s*[:=]")
_SPACE_MISSING = "a key needs a colon and then a space before its value, as in `port: 1883`"
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}

Model = TypeVar("Model", bound=BaseModel)
Place = tuple[str | int, ...]


class _Hexadecimal(int):
    """A number, such as a frame id, that prints as it was typed where text is wanted."""

    def __new__(cls, text: str) -> Self:
        return super().__new__(cls, text, 16)

    def __init__(self, text: str) -> None:
        self._text = text

    def __str__(self) -> str:
        return self._text

    def __getnewargs__(self) -> Any:
        return (self._text,)


def load(path: Path, model: type[Model]) -> Model:
    """Read and validate a file, or raise InputError."""
    tree = _Tree(path)
    data = tree.read()
    try:
        return model.model_validate(data, context={"folder": path.absolute().parent})
    except ValidationError as error:
        problems = [tree.locate(place, message) for place, message in explain(error)]
        raise InputError("\n".join(problems[:MAX_ERRORS_SHOWN])) from None


def explain(error: ValidationError) -> list[tuple[Place, str]]:
    """Each problem's place and message. Text values are never repeated: one may be a password."""
    problems = []
    for item in error.errors():
        place = item["loc"]
        message = item["msg"].removeprefix("Value error, ").replace("Input should", "must")
        if item["type"] == "key":
            place = (*place, item["ctx"]["key"])
        elif item["type"] == "missing":
            message = "is required; add it"
        elif item["type"] in ("model_type", "dict_type"):
            message = "must hold keys and values, such as {key: value}; {} gives the defaults"
        elif item["type"] == "float_parsing":
            message = "must be a number, with a decimal point and no unit"
        elif item["type"] in ("int_parsing", "int_from_float"):
            message = "must be a whole number, with no unit"
        elif item["type"].startswith(("greater_than", "less_than")):
            message += f", not {item['input']}"
        problems.append((place, message))
    return problems


def scalar(text: str) -> object:
    """An unquoted value. What would not print back the same stays text, for its field to convert."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", text):
        return _Hexadecimal(text)
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            if text[-1].isdigit() and str(kind(text)) == text:
                return kind(text)
    return text


def _plain_ascii(line: re.Match[bytes]) -> bytes:
    """Neither a tab on an empty line nor a code page in a comment changes what a file means."""
    if line[0].startswith(b"#") and re.search(rb"['\"]", line[0]):  # perhaps the end of a quoted value
        return line[0]
    return line[0].replace(b"\t", b" ").decode("ascii", "ignore").encode()


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(cannot_read(path, error)) from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_BYTES:,} bytes; is it the right file?")
    encoding = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        raw = _COMMENT_OR_BLANK_LINE.sub(_plain_ascii, raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: is not UTF-8 text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: is not UTF-8 text; save the file as UTF-8")
    # A config that was copied from a web page has no-break spaces around its keys.
    return _AROUND_KEY.sub(lambda found: found[0].replace("\xa0", " "), text)


class _Tree:
    """A file's values, and the line that each came from."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines: dict[Place, int] = {(): 1}
        self._values = 0

    def read(self) -> object:
        text = read_text(self._path)
        try:
            self._check_events(text)
            root = yaml.compose(text, _LOADER)
        except yaml.MarkedYAMLError as error:
            raise self._syntax_error(error, text) from None
        except yaml.YAMLError:
            raise InputError(f"{self._path}: holds control characters; save it as plain text") from None
        if root is None:
            raise InputError(f"{self._path}: is empty; is it the right file?")
        return self._convert(root, ())

    def locate(self, place: Place, message: str) -> str:
        known: Place = ()
        for part in place:
            if (*known, part) in self._lines:
                known = (*known, part)
        key = ".".join(map(str, place))
        return f"{self._path}:{self._lines[known]}: {key}{': ' if key else ''}{message}"

    def _refuse(self, node: yaml.Node | yaml.Event, message: str) -> InputError:
        line = node.start_mark.line + 1 if node.start_mark else 1
        return InputError(f"{self._path}:{line}: {message}")

    def _check_events(self, text: str) -> None:
        # The parser is iterative, but building the tree is not.
        depth = 0
        for event in yaml.parse(text, _LOADER):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise self._refuse(event, f"is nested deeper than the limit of {MAX_DEPTH}; flatten it")
            if getattr(event, "tag", None):
                raise self._refuse(
                    event, "tags are not used here; put a value that starts with '!' in quotes"
                )

    def _syntax_error(self, error: yaml.MarkedYAMLError, text: str) -> InputError:
        index = error.problem_mark.line if error.problem_mark else 0
        line = [*text.splitlines(), ""][min(index, len(text.splitlines()))]
        if line.startswith("```"):
            return InputError(f"{self._path}:{index + 1}: this is a Markdown fence; remove the ``` lines")
        if "\t" in line:
            return InputError(f"{self._path}:{index + 1}: YAML allows no tab here; indent with spaces")
        start = error.context_mark.line if error.context_mark else index - 1
        for number, earlier in enumerate(text.splitlines()[: index + 1]):
            if number >= start and _GLUED_KEY.match(earlier.strip()):
                return InputError(f"{self._path}:{number + 1}: {_SPACE_MISSING}")
        # The parser written in Python quotes what it found, which may be the start of a password.
        problem = re.sub(
            r"(found (character|undefined alias|unknown escape character)?) ?'.*?'", r"\1", str(error.problem)
        )
        return InputError(
            f"{self._path}:{index + 1}: is not valid YAML: {problem}; "
            "check the indentation and brackets, and put text with special characters in quotes"
        )

    def _convert(self, node: yaml.Node, place: Place) -> object:
        self._values += 1
        if self._values > MAX_VALUES or len(place) > MAX_DEPTH:
            raise self._refuse(
                node, f"expands past {MAX_VALUES:,} values or {MAX_DEPTH} levels; use fewer aliases"
            )
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        if isinstance(node, yaml.SequenceNode):
            self._lines.update({(*place, n): item.start_mark.line + 1 for n, item in enumerate(node.value)})
            return [self._convert(item, (*place, n)) for n, item in enumerate(node.value)]
        if getattr(node, "style", None):
            return node.value
        if _SWALLOWED_SECRET.search(node.value) and place[-1:] != ("password",):
            raise self._refuse(
                node,
                f"a value runs on into a key; check the commas and the indentation; {_SPACE_MISSING}",
            )
        return scalar(node.value)

    def _mapping(self, node: yaml.MappingNode, place: Place) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = key_node.value
            if not isinstance(key, str):
                raise self._refuse(key_node, "a key must be plain text; put it in quotes")
            if not key_node.style and _GLUED_KEY.match(key):
                raise self._refuse(key_node, _SPACE_MISSING)
            if key in own:
                first = self._lines[(*place, key)]
                raise self._refuse(
                    key_node, f"duplicate key '{name_only(key)}', first on line {first}; remove one"
                )
            self._lines[(*place, key)] = key_node.start_mark.line + 1
            value = self._convert(value_node, (*place, key))
            if key == "<<" and isinstance(value, Mapping):
                merged.update(value)
            else:
                own[key] = value
        return merged | own
