"""The plain count from one anchor to the next, which owes nothing to the voltage model."""

import math
from dataclasses import dataclass

from bmsd.battery.anchors import Anchor
from bmsd.estimators.adaptive.track import Block
from bmsd.records import Calibration
from bmsd.schema import Fraction, NonNegative
from bmsd.units import HOUR_S

_GAIN_SIGMA = 0.01
_LEFT_SOC = 0.05  # from this far away, reaching an end again is a new event
_USED_SHARE, _PRIOR_GAPS, _KEPT = 0.08, 1.5, 0.9
_CLOSED_SOC = 0.08  # a count that arrives this near to an anchor has missed nothing
_DEEP_ENOUGH = 0.8


@dataclass(slots=True)
class Span:
    """Since the last anchor."""

    start: Anchor | None = None
    gaps: NonNegative = 0.0
    read_charge: float = 0.0
    read_hours: NonNegative = 0.0  # in which the sensor's offset was counted
    zero_hours: NonNegative = 0.0
    quiet_gaps: NonNegative = 0.0  # that the count has been seen to outlast
    busy_gaps: NonNegative = 0.0
    unfilled_s: NonNegative = 0.0  # since the last full charge
    at_full: bool = False
    has_been_full: bool = False
    deepest: Fraction = 0.0  # the furthest that a count from an anchor has reached
    told_full: bool = False  # no anchor, since the owner may be mistaken; it only moves the advice on

    @property
    def used_share(self) -> float:
        """Of gaps in which this battery is used: the mean of a beta distribution."""
        return (_PRIOR_GAPS * _USED_SHARE + self.busy_gaps) / (_PRIOR_GAPS + self.busy_gaps + self.quiet_gaps)

    def add(self, block: Block) -> None:
        self.read_charge += block.read_charge
        self.read_hours += (block.duration_s - block.zero_s) / HOUR_S
        self.zero_hours += block.zero_s / HOUR_S
        self.unfilled_s += block.duration_s
        self.at_full = self.at_full and block.soc > 1 - 2 * _LEFT_SOC
        if block.is_hole:
            self.gaps += 1
        elif (
            self.start and self.start.full and not self.gaps and block.soc >= 1
        ):  # what overflows is not stored
            self.read_charge = self.read_hours = self.zero_hours = 0.0
        if self.start and not self.gaps:
            self.deepest = max(self.deepest, min(abs(block.soc - self.start.soc), 1.0))

    def capacity(
        self, end: Anchor, offset: float, offset_sigma: float, unseen_sigma: float
    ) -> tuple[float, float] | None:
        """What a count from one end to the other measures, and its sigma."""
        if self.start is None or self.gaps or self.start.full == end.full:
            return None
        change, charge = end.soc - self.start.soc, self.read_charge - offset * self.read_hours
        if change * charge <= 0:
            return None
        drift = math.hypot(offset_sigma * self.read_hours, unseen_sigma * self.zero_hours)
        relative = math.hypot(end.sigma / change, self.start.sigma / change, drift / charge, _GAIN_SIGMA)
        return charge / change, charge / change * relative

    def begin(self, anchor: Anchor, offset: float, capacity: float) -> None:
        if self.start and self.gaps:
            counted = self.start.soc + (self.read_charge - offset * self.read_hours) / capacity
            quiet = abs(counted - anchor.soc) < _CLOSED_SOC
            self.quiet_gaps = _KEPT * self.quiet_gaps + quiet * self.gaps
            self.busy_gaps = _KEPT * self.busy_gaps + (not quiet)
        elif self.start and self.start.full != anchor.full:
            self.deepest = 1.0
        self.start, self.gaps = anchor, 0.0
        self.read_charge = self.read_hours = self.zero_hours = 0.0
        self.at_full = anchor.full
        self.unfilled_s *= not anchor.full
        self.has_been_full |= anchor.full

    def tell(self, soc: float, soc_sigma: float) -> None:
        self.told_full |= soc - soc_sigma >= 1 - _LEFT_SOC / 2

    def calibration(self) -> Calibration:
        progress = min(self.deepest / _DEEP_ENOUGH, 1.0)
        if progress == 1:
            return Calibration(progress, None)
        was_full = self.has_been_full or self.told_full
        return Calibration(progress, "discharge_deeply" if was_full else "charge_fully")
