"""A quantity over SOC and temperature: as a profile stores it, and as a filter reads it."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from bmsd.schema import Fraction, Settings, key_error

_MAX_SOCS, _MAX_TEMPERATURES = 501, 50
_LEAST_STEP = 1e-6
_TemperatureC = Annotated[float, Field(ge=-100, le=150)]


class Curve:
    """Piecewise linear in SOC. Past its ends it holds its value or, if extended, its slope."""

    __slots__ = ("_bases", "_slopes", "constant", "socs", "values")

    def __init__(self, socs: Sequence[float], values: Sequence[float], *, extend: bool = False) -> None:
        self.socs = socs
        self.values = values
        self.constant = values[0] if len(values) == 1 else None  # spares a look-up
        slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(zip(socs, values, strict=True))]
        self._slopes = [slopes[0], *slopes, slopes[-1]] if extend and slopes else [0.0, *slopes, 0.0]
        anchors = zip([socs[0], *socs], [values[0], *values], self._slopes, strict=True)
        self._bases = [y - slope * x for x, y, slope in anchors]

    def at(self, soc: float) -> float:
        n = bisect_right(self.socs, soc)
        return self._bases[n] + self._slopes[n] * soc

    __call__ = at  # which takes half as long again, so what runs for every sample calls `at`

    def inverse(self) -> "Curve":
        """Of a curve that rises throughout."""
        return Curve(self.values, self.socs, extend=True)

    def with_slope(self, soc: float) -> tuple[float, float]:
        n = bisect_right(self.socs, soc)
        return self._bases[n] + self._slopes[n] * soc, self._slopes[n]


class Table(Settings):
    """A row of values over SOC for each temperature. A lone number or a lone row will do."""

    soc: list[Fraction] = Field(default=[0.5], min_length=1, max_length=_MAX_SOCS)
    temperature_c: list[_TemperatureC] = Field(default=[25.0], min_length=1, max_length=_MAX_TEMPERATURES)
    values: list[list[float]]

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, data: Any) -> Any:
        if isinstance(data, int | float | str) and not isinstance(data, bool):
            return {"values": [[data]]}
        values = data.get("values") if isinstance(data, dict) else None
        if isinstance(values, list) and values and not isinstance(values[0], list):
            return data | {"values": [values] if "soc" in data else [[value] for value in values]}
        return data

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        for key, axis in (("soc", self.soc), ("temperature_c", self.temperature_c)):
            if any(high - low < _LEAST_STEP for low, high in pairwise(axis)):
                raise key_error(key, "must rise from each entry to the next")
        if [len(row) for row in self.values] != [len(self.soc)] * len(self.temperature_c):
            raise key_error("values", f"must have {len(self.temperature_c)} rows of {len(self.soc)} numbers")
        return self

    def linear(self, temperature_c: float, scale: float, *, extend: bool = False) -> Curve:
        """The curve at a temperature, held beyond the table's range. Suits voltages."""
        cold, warm, share = self._rows_around(temperature_c)
        values = [scale * (a + share * (b - a)) for a, b in zip(cold, warm, strict=True)]
        return Curve(self.soc, values, extend=extend)

    def geometric(self, temperature_c: float, scale: float) -> Curve:
        """The same, linear in the logarithm. Suits resistances and time constants."""
        cold, warm, share = self._rows_around(temperature_c)
        return Curve(self.soc, [scale * a * (b / a) ** share for a, b in zip(cold, warm, strict=True)])

    def _rows_around(self, temperature_c: float) -> tuple[list[float], list[float], float]:
        axis = self.temperature_c
        if len(axis) == 1:
            return self.values[0], self.values[0], 0.0
        n = min(max(bisect_right(axis, temperature_c), 1), len(axis) - 1)
        share = (temperature_c - axis[n - 1]) / (axis[n] - axis[n - 1])
        return self.values[n - 1], self.values[n], min(max(share, 0.0), 1.0)
