"""The filter's steps: predict over a block, correct by its voltage or by an anchor, and pass a gap."""

import math
from dataclasses import dataclass

import numpy as np

from bmsd.battery.circuit import Circuit, Isotherm
from bmsd.estimators.adaptive import states as at
from bmsd.estimators.adaptive.curve import DEPTHS, at_soc, keep_rising
from bmsd.estimators.adaptive.gaussian_sum import SPACING, GaussianSum
from bmsd.estimators.adaptive.lead_acid import gassed_charge
from bmsd.estimators.adaptive.measurement import MeasurementModel, chill
from bmsd.estimators.adaptive.noise import Load, NoiseModel
from bmsd.estimators.adaptive.states import CHARGE, EMPTY, SIZE, SOC_RANGE, Floats
from bmsd.estimators.adaptive.track import BLOCK_S, Block
from bmsd.estimators.base import Start
from bmsd.schema import Fraction, NonNegative
from bmsd.units import DAY_S, HOUR_S

_FIRST_REST_EVIDENCE, _REST_C_RATE = 2.0, 0.02  # a first voltage at rest is seldom far out
_OVERFLOW_SOC = 0.01  # counting this far past full forgets the way there
_LEAST_EDGE_C_RATE = 0.05
_MISFIT_S, _SETTLING_S = 250.0, 60.0
_SULPHATING_S = 3 * DAY_S  # without a full charge
_AGED_SHARE = 0.5
_RESTED_S, _IDLE_C_RATE = 1800.0, 0.006
_WARMING_STEP_C = 1.0
_LEAST_TOLD_SIGMA, _LOST_SIGMA = 1e-4, 0.15
_OVERRULING_SIGMAS, _FORESEEING_WEIGHT, _WHOLLY_WRONG_SOC = 2.5, 0.002, 0.1

# The weight that goes to "the SOC is something else".
_GUESS_SIGMA, _WRONG_GUESS_SHARE = 0.02, 0.4
_WRONG_WORD_SHARE = 0.03
_HOLE_SHARE, _GAP_QUIET_C_RATE = 0.12, 0.0003
_SURPRISE_SIGMAS, _SURPRISE_S, _SURPRISE_SHARE = 3.0, 120.0, 0.05

# The first minutes of current hint at what flowed before them.
_PAST_S = 240.0
_PAST_SHARE, _PAST_SIGMA_SHARE, _PAST_LEAST_SIGMA = 0.7, 0.38, 0.3

_LIMITS = {
    at.OFFSET: (-0.2, 0.2),
    at.FAST: (0.05, 30.0),
    at.SLOW: (0.05, 30.0),
    at.HYSTERESIS: (-1.0, 1.0),
    **dict.fromkeys(range(at.LEVEL.start, at.LEVEL.stop), (-2.5, 2.5)),
    at.LEVEL.start: (-8.0, 8.0),
    **{state: (-3 * depth, 0.0) for state, depth in enumerate(DEPTHS, EMPTY)},
}
_UNITS = np.eye(SIZE)
LOWEST, HIGHEST = np.array([_LIMITS.get(state, (-100.0, 100.0)) for state in range(SIZE)]).T


@dataclass(slots=True)
class Recent:
    """Since the start, or the last gap."""

    past_shares: list[Fraction]  # how much of each branch's voltage dates from before it was watched
    moved_soc: float = 0.0
    watched_s: NonNegative = 0.0
    current_sum: float = 0.0
    current_squares: NonNegative = 0.0
    misfit_squares: NonNegative = 0.0
    idle_s: NonNegative = 0.0
    surprise_s: NonNegative = 0.0
    temperature_c: float | None = None
    told: bool = False  # a user's word for the SOC is still to be tested


class Filter:
    """All that is believed of the battery. `mean`, `capacity` and `soc` are as of the last `take_mean`."""

    belief: GaussianSum
    recent: Recent
    mean: Floats
    capacity: float
    soc: float

    def __init__(self, circuit: Circuit, noise: NoiseModel) -> None:
        self.measurement = MeasurementModel(circuit, noise)
        self.noise = noise
        self._circuit = circuit
        self._lead_acid = circuit.chemistry.lead_acid
        self._highest_soc = 1.0 if self._lead_acid else SOC_RANGE[1]

    def begin(self, start: Start) -> None:
        """`start` is that of the 1 Ah cell."""
        mean = np.zeros(SIZE)
        mean[at.CURVE], mean[at.OFFSET] = -start.capacity_ah * DEPTHS, start.current_offset_a
        mean[[at.FAST, at.SLOW]] = start.resistance_scale
        belief = self.noise.prior(
            mean, start.capacity_sigma_ah and start.capacity_sigma_ah / start.capacity_ah
        )
        belief.tie_charge(at_soc(start.soc or 0.0), (start.soc_sigma or _GUESS_SIGMA) * start.capacity_ah)
        if start.soc is None or (start.soc_sigma or 0.0) > _LOST_SIGMA:
            belief = belief.scattered(math.inf if start.soc is None else start.soc_sigma or 0.0)
        elif start.soc_sigma is None:
            belief.admit(belief.scattered(), _WRONG_GUESS_SHARE)
        self.belief, self.recent = belief, Recent([1.0] * len(self._circuit.profile.branches))

    def set_soc(self, soc: float, soc_sigma: float) -> None:
        self.belief = self.belief.by_kind()
        self.belief.tie_charge(at_soc(soc), max(soc_sigma, _LEAST_TOLD_SIGMA) * self.capacity)
        if soc_sigma > _LOST_SIGMA:
            self.belief = self.belief.scattered(soc_sigma)
        self.recent.told = soc_sigma <= _GUESS_SIGMA  # a wider word leaves the voltage room already

    def settle(self) -> None:
        """Keep each state within reason, and the hypotheses few."""
        self.belief.means = means = np.minimum(np.maximum(self.belief.means, LOWEST), HIGHEST)
        keep_rising(means)
        charges, empty = means[:, CHARGE], means[:, EMPTY]
        np.minimum(np.maximum(charges, empty * (1 - SOC_RANGE[0])), empty * (1 - SOC_RANGE[1]), out=charges)
        self.belief = self.belief.thinned()
        self.take_mean()

    def take_mean(self) -> None:
        weights = self.belief.weights**self.noise.sizes.sharpness  # so that a faint rival biases little
        self.mean = weights @ self.belief.means / weights.sum()
        self.capacity = -self.mean.item(EMPTY)
        self.soc = 1.0 + self.mean.item(CHARGE) / self.capacity

    def summary(
        self, cell: Isotherm, position: float, temperature_c: float | None
    ) -> tuple[float, list[float]]:
        """The fast resistance over the profile's, here and now, and the sigmas of it, SOC and capacity."""
        belief = self.belief
        fast = self._fast_slopes(cell, position, temperature_c)
        slopes = np.array([fast, (_UNITS[CHARGE] - at_soc(self.soc)) / self.capacity, _UNITS[EMPTY]]).T
        apart = (belief.means - self.mean) @ slopes
        variances = belief.weights @ (((belief.covariances @ slopes) * slopes).sum(axis=1) + apart * apart)
        return max(float(fast @ self.mean), _LIMITS[at.FAST][0]), np.sqrt(np.abs(variances)).tolist()

    def predict(self, cell: Isotherm, block: Block, unseen_sigma: float, unfilled_s: float) -> Load:
        """Move on through a block, without its voltage."""
        belief, recent, mean = self.belief, self.recent, self.mean.tolist()
        load = self._load(cell, block)
        decays, variances = self.noise.transition(block, load, mean, self._warming_c(block))
        charges, charge_slopes = self._count(block, unseen_sigma)
        belief.predict(charge_slopes, decays, variances)
        belief.means *= decays
        belief.means[:, CHARGE] = charges
        belief.means[:, at.HYSTERESIS] += block.hysteresis - decays[at.HYSTERESIS] * mean[at.HYSTERESIS]
        self.noise.add_ageing(
            belief,
            block.duration_s / DAY_S,
            block.charge_in + block.charge_out,
            sulphating=self._lead_acid and unfilled_s > _SULPHATING_S,
        )
        if block.temperature_c is None:
            self.noise.add_weather(belief, block.duration_s)
        if block.is_hole:
            self._admit_rival(math.inf, _HOLE_SHARE)
        elif recent.told and block.duration_s:
            recent.told = False
            self._admit_rival(math.inf, _WRONG_WORD_SHARE)
        recent.moved_soc += block.soc - self.soc
        for n, branch in enumerate(cell.branches):
            recent.past_shares[n] *= branch.decay(block.position, block.duration_s)
        self._guess_past(block)
        return load

    def measure(self, cell: Isotherm, block: Block, load: Load) -> None:
        """Take the block's edges, which show the resistance, and then its mean voltage."""
        belief, recent, noise = self.belief, self.recent, self.noise
        if block.edge_rms_v > _LEAST_EDGE_C_RATE * cell.r0_ohm(block.position):
            slopes = self._fast_slopes(cell, block.position, block.temperature_c)
            innovations = block.edge_ratio - belief.means @ slopes
            variance = noise.edge_variance(block, float(self.mean[at.FAST]))
            # Cables and terminals add to the fast resistance alone, and by any amount.
            excess = float(belief.weights @ innovations)
            if excess > 0 and excess * excess > _OVERRULING_SIGMAS**2 * variance:
                belief.widen(at.FAST, 0.05 * excess)
            belief.update(slopes, innovations, variance, evidence=0.0)

        expected = self.measurement.expect(belief, block, self.mean, recent.past_shares, recent.moved_soc)
        misfit_v = float(belief.weights @ expected.innovations_v)
        variances = noise.voltage_variance(load) + expected.curvature_variances
        first_rest = not (block.duration_s or load.overvoltage_v) and abs(block.current) < _REST_C_RATE
        # A long rest teaches nothing more. If its voltage moves, the sensor misses a current.
        recent.idle_s = (
            recent.idle_s + block.duration_s
            if abs(block.read_charge) * HOUR_S < _IDLE_C_RATE * block.duration_s
            else 0.0
        )
        belief.update(
            expected.slopes,
            expected.innovations_v,
            variances,
            _FIRST_REST_EVIDENCE if first_rest else noise.sizes.evidence,
            hold_learnt=recent.idle_s > _RESTED_S,
        )
        if recent.watched_s > _SETTLING_S:
            share = min(block.duration_s, 2 * BLOCK_S) / _MISFIT_S
            recent.misfit_squares += share * (misfit_v * misfit_v - recent.misfit_squares)

        passing = at.PASSING_ERRORS
        excused_v = sum((belief.weights @ (expected.slopes * belief.means))[passing].tolist())
        wander_v = float(belief.weights @ expected.slopes[:, at.OCV_WANDER])
        self._note_surprise(block, abs(excused_v + misfit_v) / noise.usual_error_v(block, load, wander_v))

    def narrow_soc(self, soc: float, sigma: float) -> None:
        self._narrow(_UNITS[CHARGE] - at_soc(soc), 0.0, sigma * self.capacity)

    def anchor_soc(self, soc: float, sigma: float, *, newly_full: bool) -> None:
        """An anchor outranks the voltage. If it was not foreseen, the curve was learnt at the wrong SOC."""
        slopes, sigma = _UNITS[CHARGE] - at_soc(soc), sigma * self.capacity
        if self._foresees(slopes, 0.0, sigma):
            self._narrow(slopes, 0.0, sigma)
            if newly_full:  # only once: later drift shows the offset
                errors = self.belief.means @ slopes
                self.belief.means[:, CHARGE] -= errors - np.clip(errors, -sigma, sigma)
            return
        self.noise.doubt_curve(self.belief, min(abs(soc - self.soc) / _WHOLLY_WRONG_SOC, 1.0))
        self.noise.forget_passing(self.belief)
        self.belief.tie_charge(at_soc(soc), sigma)

    def anchor_capacity(self, capacity: float, sigma: float) -> None:
        """So does a count from one anchor to the other."""
        belief, change = self.belief, capacity / self.capacity - 1
        foreseen = self._foresees(_UNITS[EMPTY], -capacity, sigma)
        shrunk = np.zeros(SIZE)
        shrunk[at.CURVE], shrunk[CHARGE] = change * self.mean[at.CURVE], change * self.mean[CHARGE]
        # The battery may have aged faster than is usual, or lost a part of itself.
        belief.covariances += (_AGED_SHARE if foreseen else _OVERRULING_SIGMAS) ** 2 * np.outer(
            shrunk, shrunk
        )
        if not foreseen:
            self.noise.doubt_curve(belief, min(abs(change) / _WHOLLY_WRONG_SOC, 1.0))
        self._narrow(_UNITS[EMPTY], -capacity, sigma)

    def offset_sigma(self) -> float:
        return math.sqrt(self.belief.variance(_UNITS[at.OFFSET]))

    def _foresees(self, slopes: Floats, value: float, sigma: float) -> bool:
        errors = self.belief.means @ slopes - value
        near = errors * errors < _OVERRULING_SIGMAS**2 * (self.belief.spreads(slopes) + sigma * sigma)
        return float(self.belief.weights @ near) > _FORESEEING_WEIGHT

    def _narrow(self, slopes: Floats, value: float, sigma: float) -> None:
        """Take evidence that is always wrong in the same way, so that a repeat of it adds nothing."""
        missing = sigma**-2 - 1 / self.belief.variance(slopes)
        if missing > 0:
            self.belief.observe(slopes, value, missing**-0.5, evidence=1.0)

    def pass_gap(self, cell: Isotherm, position: float, dt_s: float, used_share: float) -> None:
        """The battery rested or, in this share of gaps, was used as hard as it usually is."""
        belief, noise, hours = self.belief, self.noise, dt_s / HOUR_S
        shares = [
            1 - (1 - share) * branch.decay(position, dt_s)
            for share, branch in zip(self.recent.past_shares, cell.branches, strict=True)
        ]
        self.recent = Recent(shares, temperature_c=self.recent.temperature_c, told=self.recent.told)
        belief.reset(at.PAST_CURRENT, 0.0, noise.past_sigma)
        if self.recent.temperature_c is None:
            noise.add_weather(belief, dt_s)
        used_sigma = noise.usual_c_rate * hours
        if used_sigma < SPACING / 2:
            belief.widen(CHARGE, used_sigma * math.sqrt(used_share))
            return
        belief.widen(CHARGE, min(_GAP_QUIET_C_RATE * hours, 0.1))
        self._admit_rival(used_sigma, used_share * min(used_sigma, 1.0))

    def _admit_rival(self, soc_sigma: float, share: float) -> None:
        """Allow that the SOC has moved unseen."""
        rival = self.belief.scattered(soc_sigma)
        self.noise.forget_passing(rival)
        self.belief.admit(rival, share)

    def _fast_slopes(self, cell: Isotherm, position: float, temperature_c: float | None) -> Floats:
        slopes = np.zeros(SIZE)
        slopes[at.FAST], slopes[at.COLD] = 1.0, chill(temperature_c)
        slopes[at.FAST_WANDER] = self.mean[at.FAST] * self.noise.wander_sigma(cell.resistance_sigma(position))
        return slopes

    def _load(self, cell: Isotherm, block: Block) -> Load:
        scale, overvoltage_v = max(float(self.mean[at.FAST] + self.mean[at.SLOW]) / 2, 0.5), 0.0
        if self._lead_acid:
            branches = len(cell.branches)
            charged_v = sum(max(sum(block.drops_v[1 + n :: branches]), 0.0) for n in range(branches))
            overvoltage_v = max(charged_v, block.voltage_v - cell.ocv_v(1.0))
        return Load(
            scale * block.polarisation_v,
            scale * block.polarisation_rms_v,
            overvoltage_v,
            cell.resistance_sigma(block.position),
            math.sqrt(self.recent.misfit_squares),
        )

    def _count(self, block: Block, unseen_sigma: float) -> tuple[Floats, Floats]:
        """Each hypothesis's charge after a block, and the charge's row of F."""
        means = self.belief.means
        slopes = np.array(
            [1.0, (block.zero_s - block.duration_s) / HOUR_S, unseen_sigma * block.zero_s / HOUR_S]
        )
        charge = block.charge - (gassed_charge(block) if self._lead_acid else 0.0)
        # The track has counted with the mean's offset and unseen current.
        charges = means[:, at.COUNTING] @ slopes + (charge - self.mean[1:3] @ slopes[1:])
        highest = (self._highest_soc - 1) * self.capacity
        if max(charges.tolist()) <= highest:
            return charges, slopes[None]
        overflow = np.maximum(charges - np.maximum(means[:, CHARGE], highest), 0.0)
        return charges - overflow, slopes * np.exp(overflow / -_OVERFLOW_SOC)[:, None]

    def _warming_c(self, block: Block) -> float:
        """How far the temperature has moved, in steps that noise does not make."""
        was_c, now_c = self.recent.temperature_c, block.temperature_c
        if was_c is None or now_c is None:
            self.recent.temperature_c = now_c
            return 0.0
        if abs(now_c - was_c) < _WARMING_STEP_C:
            return 0.0
        self.recent.temperature_c = now_c
        return abs(now_c - was_c)

    def _guess_past(self, block: Block) -> None:
        recent = self.recent
        if recent.watched_s >= _PAST_S:
            return
        recent.watched_s += block.duration_s
        recent.current_sum += block.duration_s * block.current
        recent.current_squares += block.duration_s * block.current**2
        if recent.watched_s >= _PAST_S:
            rms = math.sqrt(recent.current_squares / recent.watched_s)
            sigma = math.hypot(_PAST_LEAST_SIGMA * self.noise.past_sigma, _PAST_SIGMA_SHARE * rms)
            current = recent.current_sum / recent.watched_s
            self.belief.observe(_UNITS[at.PAST_CURRENT], _PAST_SHARE * current, sigma, evidence=0.0)

    def _note_surprise(self, block: Block, sigmas_off: float) -> None:
        recent = self.recent
        if sigmas_off < _SURPRISE_SIGMAS:
            recent.surprise_s = max(recent.surprise_s - block.duration_s, 0.0)
            return
        recent.surprise_s += min(block.duration_s, _SURPRISE_S / 2)
        if recent.surprise_s >= _SURPRISE_S:
            recent.surprise_s = recent.misfit_squares = 0.0
            self._admit_rival(math.inf, _SURPRISE_SHARE)
