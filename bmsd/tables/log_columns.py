"""The columns of a log, and the names that other programs give them."""

import re
from collections.abc import Sequence

from bmsd.tables import units
from bmsd.tables.columns import WITH_UNIT, Column
from bmsd.tables.words import plain_name

MAX_CELLS = 1000

_TIME_NAMES = (
    "(test|prog|program|total|elapsed|run|relative|rel|cumulative|cum)time|time(elapsed|total)|elapsed"
    f"|testsec|(test|total|prog){WITH_UNIT}",
    "time|t|seconds|secs|millis|micros|uptime|logtime|timeofday|clock",
    "timestamp|ts|date(and)?time|(unix|epoch|utc|iso|local|absolute|real|system|device|dpt)(time|timestamp)"
    "|unix|epoch|utc|iso|local|(time|timestamp)(utc|unix|iso|hms)|last(changed|updated)(ts)?"
    "|(created|recorded)at",
    "date",
    "minutes|hours|ms|milliseconds|start",
)
_VOLTAGE_NAMES = ("(total)?voltage|voltagetotal|volts?", "v|u|mv|e|ewe|vol|busvoltage|potential")
_CURRENT_NAMES = ("current|curr?|amps?|amperes?|amperage", "i|a|ma")
_TEMPERATURE_NAMES = (
    "temp(erature)?|t",
    r"(aux|surface|case|log|probe|avg|mean|average)?(cell)?(temp(erature)?|ntc|thermo(couple)?|thermistor)"
    rf"(sensor|probe|avg|mean|t)?\d*|(battery|batt?|pack|cell)t\d+|t\d+{WITH_UNIT}",
)
_CELL = re.compile(r"(?:v?cell(?:volt(?:age|s)?|v)?|cp)0*([1-9]\d*)(?:volt(?:age|s)?)?(?:m?v)?")
_MAX_CELL_V = 20.0  # a block of lead-acid cells may stand for one

TIME = Column("time", "time_s", _TIME_NAMES, units.SECONDS, "time")
VOLTAGE = Column(
    "voltage",
    "voltage_v",
    _VOLTAGE_NAMES,
    units.VOLTS,
    doubt_above=1500,
    word="voltage|volts",
    lesser="shuntvolt|vshunt",  # as an INA219 names the drop across its shunt
)
CURRENT = Column("current", "current_a", _CURRENT_NAMES, units.AMPERES, word="current|amps")
BOTH_WAYS = tuple(
    Column(
        f"{way}_current",
        f"{way}_current_a",
        (f"({words})(current|amps)|(current|amps|i)({words}|{flow})",),
        units.AMPERES,
        required=False,
    )
    for way, words, flow in (
        ("charge", "charge|charging|chg", "in"),
        ("discharge", "discharge|discharging|dsg|dchg", "out"),
    )
)
POWER = Column("power", "power_w", ("power|watts?",), units.WATTS, required=False)
STAND_INS = (*BOTH_WAYS, POWER)
"""They give the current, in a log that has no column for that."""
TEMPERATURE = Column("temperature", "temperature_c", _TEMPERATURE_NAMES, units.CELSIUS, doubt_above=150)


def _volts(key: str, *aliases: str) -> Column:
    return Column(key, f"{key}_v", aliases, units.VOLTS, required=False, doubt_above=_MAX_CELL_V, extra=True)


def _extreme(key: str, word: str) -> Column:
    volts = "(voltage|volts?|v)"
    return _volts(
        key, f"{word}cell{volts}|cell{volts}{word}|cell{word}{volts}|({word}cell|cell{word}){WITH_UNIT}"
    )


def _flag(key: str) -> Column:
    return Column(key, key, (), kind="flag", required=False)


COLUMNS = (
    TIME,
    VOLTAGE,
    CURRENT,
    TEMPERATURE._replace(
        required=False,
        doubt_above=65,  # a warm room, in °F
        hint="temp|degc|celsius",
        word="temp|temperature",
        lesser="(bms|shunt)temp",
    ),
    Column(
        "soc_ref",
        "soc_ref",
        ("soc(ref|reference|true)|(ref|reference|true)soc",),
        units.FRACTION,
        required=False,
        doubt_above=1.5,
        limits=(-0.5, 1.5),
    ),
    _flag("gap"),
    Column(
        "device_soc",
        "device_soc",
        ("(device)?(soc|stateofcharge)",),
        units.FRACTION,
        required=False,
        doubt_above=1,
        limits=(0, 1),
        word="soc",
        extra=True,
    ),
    _extreme("cell_min", "(min|minimum|lowest)"),
    _extreme("cell_max", "(max|maximum|highest)"),
    _volts("min_voltage"),
    _flag("engine_running")._replace(key="engine"),
    _flag("ignition_on")._replace(key="ignition"),
    _flag("charge_enabled"),
    _flag("discharge_enabled"),
)


def cell_columns(header: Sequence[str]) -> list[Column]:
    """A column for each cell's voltage, if the header numbers them from 1 with none missing."""
    found = [(int(match[1]), text) for text in header if (match := _CELL.fullmatch(plain_name(text)))]
    if len(found) > MAX_CELLS or sorted(number for number, _ in found) != list(range(1, len(found) + 1)):
        return []
    return [_volts(f"cell_{n}")._replace(header=text) for n, text in sorted(found)]
