"""The units that tables are written in."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from bmsd.units import DAY_S, HOUR_S

_DECIMALS = 9  # so that 298.15 K reads as exactly 25 °C


class Unit(NamedTuple):
    """A linear conversion to the unit that bmsd works in."""

    symbol: str
    spellings: str = ""  # a pattern for the other ways to write it
    scale: float = 1.0
    offset: float = 0.0

    def convert(self, value: float) -> float:
        return round(value * self.scale + self.offset, _DECIMALS)


Units = tuple[Unit, ...]
"""Those of one quantity. The first is the one that bmsd works in."""

VOLTS = (Unit("V", "volts?|vdc"), Unit("mV", "millivolts?", 1e-3), Unit("uV", "", 1e-6), Unit("kV", "", 1e3))
AMPERES = (
    Unit("A", "amps?|amperes?|adc"),
    Unit("mA", "milliamp(s|eres?)?", 1e-3),
    Unit("uA", "", 1e-6),
    Unit("kA", "", 1e3),
)
WATTS = (Unit("W", "watts?"), Unit("mW", "", 1e-3), Unit("kW", "", 1e3))
AMPERE_HOURS = (Unit("Ah", "ahr|amphr|amphours?"), Unit("mAh", "", 1e-3), Unit("kAh", "", 1e3))
CELSIUS = (
    Unit("C", "celsius|oc"),
    Unit("K", "kelvin", offset=-273.15),
    Unit("F", "fahrenheit|of", 5 / 9, -32 * 5 / 9),
)
FRACTION = (Unit("fraction", "1|01|pu"), Unit("%", "percent|pct", 0.01))
SECONDS = (
    Unit("s", "se[ckg]s?|second[eis]*|sekunden|segundos|ss+x*"),
    Unit("ms", "msecs?|millis|milliseconds?", 1e-3),
    Unit("us", "usecs?|micros|microseconds?", 1e-6),
    Unit("ns", "nanoseconds?", 1e-9),
    Unit("min", "mins|minut(es?|en|os|i)|mmss", 60),
    Unit("h", "hrs?|hours?|hhmm|std|stunden|heures|horas", HOUR_S),
    Unit("d", "days?", DAY_S),
)
DAYS = (
    Unit("d", "days?"),
    Unit("s", "secs?|seconds?", 1 / DAY_S),
    Unit("h", "hrs?|hours?", 1 / 24),
    Unit("weeks", "week|wk", 7),
    Unit("years", "year|yrs?", 365.25),
)


@lru_cache(maxsize=1024)
def find_unit(text: str, units: Units) -> Unit | None:
    """The unit that is written so, in any case and with any brackets."""
    plain = unicodedata.normalize("NFKC", text).casefold()
    # A byte that is not UTF-8 is kept as a surrogate; in the Western code pages B5 is the micro sign.
    plain = re.sub("[μ\udcb5]", "u", plain)
    plain = re.sub(r"deg(rees?)?|[^a-z0-9%]", "", plain)
    if not plain:
        return None
    return next((u for u in units if re.fullmatch(f"{u.symbol.lower()}|{u.spellings}", plain)), None)
