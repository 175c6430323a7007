"""What is known of the battery's crank resistance and of the starter: a small Kalman filter.

A stalled starter is a resistor, so a crank takes the voltage from V0 down to V0 / (1 + ratio), where
the ratio is the battery's resistance over the starter's. The filter's states are logarithms of
factors on the expected resistances, which makes every kind of reading linear in them.
docs/crank-model.md states the model, and where its constants come from.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Annotated, NamedTuple

from pydantic import Field

from bmsd.clamp import clamp
from bmsd.kalman import Gaussian, diagonal
from bmsd.schema import Fraction, NonNegative
from bmsd.units import DAY_S, HOUR_S

# BATTERY is the resistance when warm, and CHILL how much faster than usual it rises with cold.
# STARTER is that of a warm restart, and COLD_START how a first start differs.
# The biases are the errors that all readings of one kind share, so that no repetition averages them away:
# of a resistance from load steps, of one from a crank seen slowly, and of a starter judged by its draw,
# to which a draw that is worked out from the crank's charge alone adds the error of its duration.
BATTERY, CHILL, STARTER, COLD_START, STEP_BIAS, PULSE_BIAS, DRAW_BIAS, CHARGE_BIAS = range(8)
PRIOR_MEANS = (0.0, 0.0, 0.0, -0.05, 0.0, 0.0, 0.0, 0.0)
# The starter's is all but flat. What the settings say of it is added by `Belief.given`, and never saved.
PRIOR_SIGMAS = (0.45, 0.2, 1.0, 0.08, 0.25, 0.08, 0.17, 0.2)
SIZE = len(PRIOR_MEANS)
MAX_MEAN, MAX_SIGMA = 6.0, 0.7

# How far the battery's resistance may have strayed from its last reading.
DRIFT_PER_CHILL = 0.12
DRIFT_PER_SOC = 0.6
DRIFT_PER_ROOT_DAY = 0.02
DRIFT_PER_READING = 0.006
STARTER_DRIFT_PER_READING = 0.002
CHILL_SIGMA_PER_HOUR, MAX_CHILL_SIGMA = 0.1, 0.3  # with no thermometer: about 8 and 25 K

CRANK_SCATTER = 0.03  # of the ratio, from one crank to the next
SURPRISE_SIGMAS = 3.0
CONFLICT_SIGMAS = 2.0  # a prior that lies further from the measurements is widened
BOUND_FADE = 0.02  # for each crank that stays above it

Logarithm = Annotated[float, Field(ge=-MAX_MEAN, le=MAX_MEAN)]
Vector = Annotated[list[Logarithm], Field(min_length=SIZE, max_length=SIZE)]
Weights = Annotated[tuple[float, ...], Field(min_length=SIZE, max_length=SIZE)]


def _weights(of_states: dict[int, float]) -> Weights:
    return tuple(of_states.get(state, 0.0) for state in range(SIZE))


DRAW = _weights({STARTER: -1.0, DRAW_BIAS: 1.0})
DRAW_FROM_CHARGE = _weights({STARTER: -1.0, DRAW_BIAS: 1.0, CHARGE_BIAS: 1.0})


class Prior(NamedTuple):
    mean: float
    sigma: float


class Conditions(NamedTuple):
    """What a resistance depends on."""

    soc: float
    chill: float  # the logarithm of the usual rise in resistance from 25 °C to this temperature
    chill_sigma: float = 0.0  # where the temperature is a guess

    def battery(self) -> Weights:
        return _weights({BATTERY: 1.0, CHILL: self.chill})

    def step(self) -> Weights:
        return _weights({BATTERY: 1.0, CHILL: self.chill, STEP_BIAS: 1.0})

    def pulse(self) -> Weights:
        return _weights({BATTERY: 1.0, CHILL: self.chill, PULSE_BIAS: 1.0})

    def ratio(self, cold_start: bool) -> Weights:
        return _weights({BATTERY: 1.0, CHILL: self.chill, STARTER: -1.0, COLD_START: -float(cold_start)})


@dataclass
class Bound:
    """A weighted sum of the states is at least this."""

    weights: Weights
    value: float


def _prior_covariance() -> list[list[float]]:
    return diagonal([sigma**2 for sigma in PRIOR_SIGMAS])


def _dot(weights: Weights, values: list[float]) -> float:
    return sum(weight * value for weight, value in zip(weights, values, strict=True))


@dataclass
class Belief:
    """A reading is a weighted sum of the states, and `Conditions` gives the weights."""

    means: Vector = field(default_factory=lambda: list(PRIOR_MEANS))
    covariance: Annotated[list[Vector], Field(min_length=SIZE, max_length=SIZE)] = field(
        default_factory=_prior_covariance
    )
    # Of the last reading.
    soc: float | None = None
    chill: Logarithm = 0.0
    log_scale: float = 0.0  # the estimator's resistance scale
    age_s: NonNegative = 0.0
    crank_read: bool = False  # the latest crank gave one
    sampling_sigma: Fraction = 0.0  # an error that every reading of this sensor shares
    bound: Bound | None = None  # from the cranks whose dip was missed

    def __post_init__(self) -> None:
        matrix = self.covariance
        for i in range(SIZE):
            for j in range(SIZE):
                if matrix[i][i] <= 0 or matrix[i][j] ** 2 > 1.001 * matrix[i][i] * matrix[j][j]:
                    raise ValueError("is not a covariance")

    def conditions(self, soc: float, chill: float | None, age_s: float) -> Conditions:
        """With no thermometer, the temperature is that of the last reading, ever less surely."""
        if chill is None:
            return Conditions(soc, self.chill, min(CHILL_SIGMA_PER_HOUR * age_s / HOUR_S, MAX_CHILL_SIGMA))
        return Conditions(soc, chill)

    def mean(self, weights: Weights) -> float:
        return _dot(weights, self.means)

    def variance(self, weights: Weights) -> float:
        return max(_dot(weights, [_dot(weights, row) for row in self.covariance]), 0.0)

    def drift_variance(self, conditions: Conditions, age_s: float) -> float:
        """The doubt that time and other conditions have added since the last reading."""
        if self.soc is None:
            return conditions.chill_sigma**2
        return (
            (DRIFT_PER_CHILL * (conditions.chill - self.chill)) ** 2
            + (DRIFT_PER_SOC * (conditions.soc - self.soc)) ** 2
            + DRIFT_PER_ROOT_DAY**2 * age_s / DAY_S
            + conditions.chill_sigma**2
        )

    def move_to(self, conditions: Conditions, log_scale: float) -> None:
        """Prepare for a reading."""
        self.doubt(BATTERY, self.drift_variance(conditions, self.age_s) + DRIFT_PER_READING**2)
        self.doubt(STARTER, STARTER_DRIFT_PER_READING**2)
        self.soc, self.chill, self.log_scale, self.age_s = conditions.soc, conditions.chill, log_scale, 0.0

    def doubt(self, state: int, variance: float) -> None:
        row = self.covariance[state]
        row[state] = max(min(row[state] + variance, MAX_SIGMA**2), row[state])

    def read(self, weights: Weights, value: float, sigma: float, suspect: int, *, sure: bool = False) -> None:
        """Take a reading, and put a surprise down to the suspect state.

        Bad news is believed at once. Good news has to be repeated, unless the reading is a sure one.
        """
        error = value - self.mean(weights)
        if error**2 > SURPRISE_SIGMAS**2 * (self.variance(weights) + sigma**2):
            if error < 0 and not sure:
                self.doubt(suspect, (error / (SURPRISE_SIGMAS - 1)) ** 2)
                return
            self.doubt(suspect, error**2)
        Gaussian(self.means, self.covariance).update(list(weights), error, sigma**2)
        self._clip()

    def read_draw(self, weights: Weights, value: float, sigma: float) -> None:
        """No starter changes overnight, so an outlier is clipped: a spot reading met or missed the inrush."""
        limit = CONFLICT_SIGMAS * math.sqrt(self.variance(weights) + sigma**2)
        error = clamp(value - self.mean(weights), -limit, limit)
        Gaussian(self.means, self.covariance).update(list(weights), error, sigma**2)
        self._clip()

    def at_least(self, weights: Weights, value: float) -> None:
        """Keep the tighter of this bound and the last one."""
        if old := self.bound:
            old.value -= BOUND_FADE
            if old.value - self.mean(old.weights) > value - self.mean(weights):
                return
        self.bound = Bound(weights, value)

    def given(self, starter: Prior) -> "Belief":
        """A copy that also holds the starter's prior, and the bound, which can only make it worse."""
        whole = self._copy()
        error, variance = starter.mean - self.means[STARTER], self.covariance[STARTER][STARTER]
        noise = max(starter.sigma**2, (error / CONFLICT_SIGMAS) ** 2 - variance)
        if variance > (PRIOR_SIGMAS[STARTER] / 2) ** 2:  # the flat prior is no measurement to conflict with
            noise = starter.sigma**2
        Gaussian(whole.means, whole.covariance).update(list(_weights({STARTER: 1.0})), error, noise)
        if bound := self.bound:
            spread = [_dot(bound.weights, row) for row in whole.covariance]
            amount = max(bound.value - whole.mean(bound.weights), 0.0) / _dot(bound.weights, spread)
            whole.means = [mean + amount * share for mean, share in zip(whole.means, spread, strict=True)]
        whole._clip()
        return whole

    def with_battery(self, conditions: Conditions, battery: Prior) -> "Belief":
        """A copy in which this is all that is known of the battery's resistance, in these conditions."""
        other = self._copy()
        gaussian = Gaussian(other.means, other.covariance)
        gaussian.reset(BATTERY, battery.mean - conditions.chill * self.means[CHILL], battery.sigma)
        other.soc, other.chill, other.age_s, other.sampling_sigma = conditions.soc, conditions.chill, 0.0, 0.0
        return other

    def rescale(self, battery_factor: float, starter_factor: float) -> None:
        """The expected resistances have changed by these factors. What was measured stays as it was."""
        battery, starter = math.log(battery_factor), math.log(starter_factor)
        if self.soc is not None:
            self.means[BATTERY] -= battery
        if self.covariance[STARTER][STARTER] < PRIOR_SIGMAS[STARTER] ** 2:
            self.means[STARTER] -= starter
        self._clip()
        if self.bound is not None:
            self.bound.value += starter - battery

    def forget_battery(self) -> None:
        """Another battery is in the same vehicle."""
        for state in (BATTERY, CHILL, STEP_BIAS, PULSE_BIAS):
            Gaussian(self.means, self.covariance).reset(state, PRIOR_MEANS[state], PRIOR_SIGMAS[state])
        self.soc = self.bound = None

    def _copy(self) -> "Belief":
        return replace(self, means=list(self.means), covariance=[list(row) for row in self.covariance])

    def _clip(self) -> None:
        self.means = [clamp(mean, -MAX_MEAN, MAX_MEAN) for mean in self.means]
