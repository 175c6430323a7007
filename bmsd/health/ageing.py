"""The ageing model: capacity from usage, and the time to end of life. Plain JSON, evaluated with numpy."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import ValidationError, model_validator

from bmsd import yaml_file
from bmsd.errors import InputError, cannot_read
from bmsd.health.regression import Array, Number, Regression, Scale
from bmsd.health.usage import Usage
from bmsd.schema import Settings

MAX_BYTES = 5_000_000
MAX_LIFE_DAYS = 50 * 365.25
EXPONENT_RANGE = (0.2, 3.0)

_BISECTIONS = 32
_NEVER_DAYS = 1e9
_RANGE_MARGIN = 0.1  # of the trained range
_MAX_LOGARITHM = 20.0


# For each field of Usage: its words, and how far outside its trained range still counts as inside.
_WAYS = (
    ("age", 0.0),
    ("charge throughput", 1.0),
    ("temperature", 3.0),
    ("lowest SOC", 0.05),
    ("highest SOC", 0.05),
    ("charge current", 0.05),
    ("discharge current", 0.05),
)
_RUNNING_TOTALS = 2  # the first fields of Usage; being young is never out of range

# For each input, so that a spread too small to matter is not stretched to 0..1.
_CONDITION_LEAST_SPANS = (10.0, 0.1, 0.1, 0.3, 0.3)
CAPACITY_LEAST_SPANS = (1.0, 1.0, *_CONDITION_LEAST_SPANS, 0.02)
LIFETIME_LEAST_SPANS = (0.5, *_CONDITION_LEAST_SPANS)


def _conditions(usages: Array) -> Array:
    _, _, temperature_c, soc_min, soc_max, charge_c_rate, discharge_c_rate = usages.T
    return np.column_stack([temperature_c, soc_max - soc_min, soc_max, charge_c_rate, discharge_c_rate])


def capacity_inputs(starts: Array, usages: Array) -> Array:
    """Wear mostly goes with the roots of time and throughput, so the kernel is given those."""
    return np.column_stack([np.sqrt(usages[:, :_RUNNING_TOTALS]), _conditions(usages), starts])


def lifetime_inputs(usages: Array) -> Array:
    turnover_per_day = usages[:, 1] / np.maximum(usages[:, 0], 1e-9)
    return np.column_stack([np.sqrt(turnover_per_day), _conditions(usages)])


def loss_from(value: Array, days: Array, loss_scale: float) -> Array:
    """The capacity regression gives asinh(loss / (scale·√days)), so no time means no loss."""
    loss: Array = np.sinh(np.clip(value, -_MAX_LOGARITHM, _MAX_LOGARITHM)) * loss_scale * np.sqrt(days)
    return loss


class Lifetime(NamedTuple):
    """The lifetime equation, loss = a·t^β + h·Ah, at a steady throughput a day."""

    a: float
    exponent: float
    cycling_loss_per_day: float

    def loss(self, days: float) -> float:
        return float(self.a * days**self.exponent + self.cycling_loss_per_day * days)

    def days_between(self, lost: float, loss: float) -> float:
        """The time from one loss of capacity to a greater one; at most MAX_LIFE_DAYS."""
        if lost >= loss:
            return 0.0
        end_days = self._age_at(loss)
        return MAX_LIFE_DAYS if end_days == math.inf else min(end_days - self._age_at(lost), MAX_LIFE_DAYS)

    def _age_at(self, loss: float) -> float:
        early, late = 0.0, MAX_LIFE_DAYS
        while self.loss(late) < loss:
            if late > _NEVER_DAYS:
                return math.inf
            early, late = late, 2 * late
        for _ in range(_BISECTIONS):
            middle = (early + late) / 2
            early, late = (middle, late) if self.loss(middle) < loss else (early, middle)
        return early


class LifetimeModel(Settings):
    """The equation's three parameters, in a form whose errors do not add up."""

    reference_days: Scale
    log_loss: Regression  # the loss at that age
    cycling_share: Regression  # the part of it that is h·Ah
    exponent: Regression


class AgeingModel(Settings):
    """What `bmsd ageing train` writes."""

    version: Literal[1]
    lowest_usage: list[Number]
    highest_usage: list[Number]
    loss_scale: Scale
    capacity: Regression
    lifetime: LifetimeModel

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        lifetime = self.lifetime
        widths = [(len(bound), len(_WAYS)) for bound in (self.lowest_usage, self.highest_usage)]
        widths.append((len(self.capacity.scaling.low), len(CAPACITY_LEAST_SPANS)))
        for regression in (lifetime.log_loss, lifetime.cycling_share, lifetime.exponent):
            widths.append((len(regression.scaling.low), len(LIFETIME_LEAST_SPANS)))
        if any(stored != wanted for stored, wanted in widths):
            raise ValueError("it has the wrong number of inputs")
        return self

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a model, or raise InputError."""
        remedy = "make one with `bmsd ageing train`"
        try:
            with path.open("rb") as file:
                raw = file.read(MAX_BYTES + 1)
            if len(raw) > MAX_BYTES:
                raise InputError(f"{path}: is past the limit of {MAX_BYTES:,} bytes for a model; {remedy}")
            data = json.loads(raw)
        except OSError as error:
            raise InputError(cannot_read(path, error)) from None
        except (ValueError, RecursionError):
            raise InputError(f"{path}: is not an ageing model, or is cut off; {remedy}") from None
        if isinstance(data, dict) and isinstance(data.get("version"), int) and data["version"] > 1:
            raise InputError(f"{path}: is a model of version {data['version']}, which needs a newer bmsd")
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            place, message = yaml_file.explain(error)[0]
            problem = f"{'.'.join(map(str, place))} {message}".strip()
            raise InputError(f"{path}: is not a sound ageing model ({problem}); {remedy}") from None

    def relative_capacities(self, start: float, usages: Sequence[Usage]) -> list[float]:
        """What is left after each of these uses, of a battery that had `start` of its new capacity."""
        rows = np.array(usages)
        values = self.capacity(capacity_inputs(np.full(len(rows), start), rows))
        return [float(x) for x in np.clip(start - loss_from(values, rows[:, 0], self.loss_scale), 0, start)]

    def lifetimes(self, usages: Sequence[Usage]) -> list[Lifetime]:
        """The equation for a battery that is always used in each of these ways."""
        rows, model = np.array(usages), self.lifetime
        inputs, days = lifetime_inputs(rows), model.reference_days
        losses = np.exp(np.minimum(model.log_loss(inputs), _MAX_LOGARITHM))
        shares = np.clip(model.cycling_share(inputs), 0, 1) * (rows[:, 1] > 0)
        exponents = np.clip(model.exponent(inputs), *EXPONENT_RANGE)
        columns = (losses * (1 - shares) / days**exponents, exponents, losses * shares / days)
        return [Lifetime(*row) for row in np.column_stack(columns).tolist()]

    def outside(self, usage: Usage) -> list[str]:
        """The ways in which a use lies outside all that the model was trained on."""
        ways = []
        for n, (words, tolerance) in enumerate(_WAYS):
            low, high = self.lowest_usage[n], self.highest_usage[n]
            margin = max(_RANGE_MARGIN * (high - low), tolerance)
            if usage[n] > high + margin or (usage[n] < low - margin and n >= _RUNNING_TOTALS):
                ways.append(words)
        return ways
