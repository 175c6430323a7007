"""Reads times: counts, clock readings and calendar dates, all to seconds."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, tzinfo
from itertools import pairwise

from bmsd.tables.ambiguity import AmbiguousError
from bmsd.tables.units import Unit
from bmsd.units import DAY_S, HOUR_S

_MINUTE_S = 60
_NEAR_S = 900  # how near to an hour a jump is, to look like a change of the clocks
_CLOCKS_CHANGE_BEFORE_HOUR = 5
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CENTURY_PIVOT = 70
_TICKS_TO_JUDGE = 15

_CLOCK = re.compile(
    r"(?:(?P<days>\d{1,5})(?: ?d(?:ays?)?,? ?|[. ](?=\d+:\d+:)))?"
    r"(?P<first>\d{1,9}):(?P<second>[0-5]?\d)(?::(?P<third>[0-5]?\d|60))?(?P<part>[.,]\d+|:\d{3})?"
    r" ?(?P<half>[ap])?(?(half)\.?m\.?)",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d{1,2}|[a-z]{3,9})[-/., ] ?(?P<c>\d{4}|\d{1,2})"
    r"(?:(?:T|,? +|_)(?P<clock>\d+:.*?) ?(?P<zone>Z|UTC|GMT|[-+]\d\d:?\d\d)?)?",
    re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?!.\d\d[-.])|\d{8}T")  # in ISO, 10-30 would be a time and its zone
_REWRITES = (
    (re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "), ""),
    (re.compile(r"(?<=\d) (?!GMT)[A-Z]{2,3}T\b"), ""),  # CST names several zones, so it says only "local"
    (re.compile(r"(?: GMT| )([-+]\d{4})(?: [A-Z]+| \(.*\))$"), r" \1"),  # as Go and JavaScript print a zone
    (re.compile(r"^(\w+ \d\d?) ([\d:.]{5,}(?: UTC| GMT)?) (\d{4})$"), r"\1 \3 \2"),  # as `date` prints it
    (re.compile(r"^(20\d\d)(\d\d)(\d\d)[-_ ]?(\d\d):?(\d\d):?(\d\d)\b"), r"\1-\2-\3 \4:\5:\6"),
    (re.compile(r"(?<=\d[T_ ])(\d\d)[-.](\d\d)[-.](\d\d)$"), r"\1:\2:\3"),
)


def _usual_spelling(text: str) -> str:
    text = " ".join(text.split())
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    return text


def is_clock(text: str) -> bool:
    return _CLOCK.fullmatch(text.strip()) is not None


def is_date(text: str) -> bool:
    return bool(_ISO.match(text.strip()) or _DATE.fullmatch(_usual_spelling(text)))


def are_date_and_clock(date: str, clock: str) -> bool:
    date, clock = date.strip(), clock.strip()
    if re.fullmatch(r"20\d{6}", date):
        return is_clock(clock) or bool(re.fullmatch(r"\d{6}", clock))
    return is_clock(clock) and is_date(date) and ":" not in date


def are_packed_clocks(texts: Iterable[str]) -> bool:
    """Whether whole numbers tick through several minutes, and never show a second from 60 to 99."""
    counts = sorted({int(text) for text in map(str.strip, texts) if re.fullmatch("[0-9]{1,9}", text)})
    ticks = sum(b - a <= _MINUTE_S / 2 for a, b in pairwise(counts))
    fit = all(count < 240_000 and count % 100 < 60 and count % 10_000 < 6000 for count in counts)
    return fit and ticks >= _TICKS_TO_JUDGE and len({count // 100 for count in counts}) > 2


def _match(pattern: re.Pattern[str], text: str) -> re.Match[str]:
    match = pattern.fullmatch(" ".join(text.split()))
    if match is None:
        raise ValueError(text)
    return match


def _clock_s(clock: re.Match[str], *, from_hours: bool = True) -> float:
    first, second = int(clock["first"]), int(clock["second"])
    if clock["half"]:
        first = first % 12 + (12 if clock["half"].lower() == "p" else 0)
    whole_s = first * _MINUTE_S + second
    if from_hours:
        whole_s = whole_s * _MINUTE_S + int(clock["third"] or 0)
    whole_s += int(clock["days"] or 0) * DAY_S
    return float(f"{whole_s}.{(clock['part'] or '.')[1:]}")


class ClockReader:
    """Reads h:m:s, as a duration of any length or as a time of day that passes midnight."""

    def __init__(self, unit: Unit | None) -> None:
        self._first_field_s = unit.scale if unit else None
        self._last_s = 0.0
        self._days = 0

    def __call__(self, text: str) -> float:
        clock = _match(_CLOCK, text)
        time_s = _clock_s(clock, from_hours=self._starts_with_hours(clock))
        if self._last_s < DAY_S and time_s < self._last_s - DAY_S / 2:
            self._days += 1
        self._last_s = time_s
        return time_s + self._days * DAY_S

    def packed(self, text: str) -> float:
        digits = text.strip().zfill(6)
        return self(f"{digits[:-4]}:{digits[-4:-2]}:{digits[-2:]}")

    def _starts_with_hours(self, clock: re.Match[str]) -> bool:
        if clock["third"] or clock["half"]:
            return True
        if clock["part"]:
            return False
        if self._first_field_s not in (_MINUTE_S, HOUR_S):
            raise AmbiguousError(
                f"'{clock[0]}' may be hours and minutes, or minutes and seconds; "
                "give --unit time=h or --unit time=min"
            )
        return self._first_field_s == HOUR_S


def day_first_shown(texts: Iterable[str]) -> bool | None:
    """Whether the day comes before the month, if one of these dates proves it."""
    for text in texts:
        date = _DATE.fullmatch(_usual_spelling(text))
        if date and date["a"].isdigit() and date["b"].isdigit() and len(date["a"]) <= 2:
            if date["mark"] == "." or int(date["a"]) > len(_MONTHS):
                return True
            if int(date["b"]) > len(_MONTHS):
                return False
    return None


class DateReader:
    """Reads dates with their times, to seconds since 1970. With no zone given they count as UTC."""

    def __init__(self, day_first: bool | None, zone: tzinfo | None, warn: Callable[[str], None]) -> None:
        self._day_first = day_first
        self._zone = zone
        self._warn = warn
        self._last_s = float("-inf")
        self._step_s = float("inf")

    def __call__(self, text: str) -> float:
        text = text.strip()
        try:
            moment = datetime.fromisoformat(text if _ISO.match(text) else "")
        except ValueError:
            moment = self._spelled(text)
        time_s = moment.timestamp() if moment.tzinfo else self._local_s(moment)
        self._step_s, self._last_s = time_s - self._last_s, time_s
        return time_s

    def _local_s(self, moment: datetime) -> float:
        time_s = moment.replace(tzinfo=self._zone or UTC).timestamp()
        if self._zone is not None:
            # When the clocks go back an hour comes twice, and only the rows' order tells which it is.
            repeated = time_s < self._last_s
            return moment.replace(tzinfo=self._zone, fold=1).timestamp() if repeated else time_s
        jumped = abs(abs(time_s - self._last_s) - HOUR_S) < _NEAR_S and self._step_s < _NEAR_S
        if jumped and moment.hour < _CLOCKS_CHANGE_BEFORE_HOUR:
            self._warn("the time jumps by an hour; if the clocks changed, give --time-zone, as Europe/Berlin")
        return time_s

    def _spelled(self, text: str) -> datetime:
        date = _match(_DATE, _usual_spelling(text))
        year, month, day = self._year_month_day(date)
        if year < 100:
            year += 2000 if year < _CENTURY_PIVOT else 1900
        minutes, seconds = divmod(_clock_s(_match(_CLOCK, date["clock"] or "0:0")), _MINUTE_S)
        hour, minute = divmod(int(minutes), 60)
        zone = re.sub("(?i)UTC|GMT|Z", "Z", date["zone"] or "")
        return datetime.fromisoformat(
            f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{seconds:09.6f}{zone}"
        )

    def _year_month_day(self, date: re.Match[str]) -> tuple[int, int, int]:
        a, b, c = (
            int(x) if x.isdigit() else _MONTHS.index(x[:3].lower()) + 1 for x in date.group("a", "b", "c")
        )
        if not date["a"].isdigit():
            return c, a, b
        if len(date["a"]) == 4:
            return a, b, c
        if not date["b"].isdigit():
            return c, b, a
        if self._day_first is None:
            raise AmbiguousError(
                f"'{date[0]}' may start with the day or the month; give --date-order dmy or --date-order mdy"
            )
        return (c, b, a) if self._day_first else (c, a, b)
