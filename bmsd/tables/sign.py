"""Says what is suspect about the sign of a log's current."""

import re
from collections.abc import Iterable

from bmsd.current_sign import Scale, SignWatch
from bmsd.records import Sample
from bmsd.tables.ambiguity import shown
from bmsd.tables.words import plain_name
from bmsd.units import HOUR_S

_SUSPECT_VOTES = 0.25  # one plain pulse is enough for a warning
_BOTH_WAYS_VOTES, _BOTH_WAYS_SHARE = 1.0, 0.2
_NOISE = 0.05  # of the peak current
_SETTLED_VOTES, _SETTLED_MAJORITY = 3.0, 10.0
_DRAWN = re.compile("discharg|load|draw")
_GIVE_SIGNS = (
    "make it negative where the battery discharges, or mark those rows with --discharge-when COLUMN=TEXT"
)
_UNKNOWN = Scale()
_SAME_CURRENT, _CHARGED_SHARE, _MOVED = 0.1, 0.1, 0.001


class _SteadyCharge:
    """On the flat of LFP the voltage moves too little to vote, but it does not fall under a steady charge."""

    def __init__(self) -> None:
        self.rose = False
        self._first_v = self._first_a = self._share = 0.0

    def falls(self, share_per_a: float, voltage_v: float, current_a: float) -> bool:
        if not share_per_a or abs(current_a - self._first_a) > _SAME_CURRENT * current_a:
            self._first_v, self._first_a, self._share = voltage_v, current_a, 0.0
            return False
        self._share += share_per_a * current_a
        if self._share < _CHARGED_SHARE:
            return False
        self.rose |= voltage_v > self._first_v * (1 + _MOVED)
        return voltage_v < self._first_v * (1 - _MOVED)


class SignCheck:
    """Takes a log's samples, and judges them as a whole."""

    def __init__(self, capacity_ah: float | None = None) -> None:
        self._capacity_ah = capacity_ah
        self._charge = _SteadyCharge()
        self._falls = False
        self._settled = False  # the sign is right, so the rest of the log need not be looked at
        self._watch = SignWatch()
        self._last_s: float | None = None
        self._lowest_a = self._highest_a = 0.0

    def add(self, samples: Iterable[Sample]) -> None:
        for sample in samples:
            if self._settled:
                break
            self._add(sample)

    def _add(self, sample: Sample) -> None:
        current_a = sample.current_a
        if current_a is None or sample.voltage_v <= 0:
            return
        dt_s = -1.0 if self._last_s is None or sample.gap else sample.time_s - self._last_s
        self._last_s = sample.time_s
        if dt_s < 0:
            self._watch.interrupt()
            dt_s = 0.0
        self._watch.add(_UNKNOWN, dt_s, sample.voltage_v, current_a, sample.temperature_c)
        if current_a > 0 and self._capacity_ah:
            self._falls |= self._charge.falls(dt_s / HOUR_S / self._capacity_ah, sample.voltage_v, current_a)
        if not self._lowest_a <= current_a <= self._highest_a:
            self._lowest_a, self._highest_a = min(self._lowest_a, current_a), max(self._highest_a, current_a)
        if self._watch.along > _SETTLED_VOTES and -self._lowest_a > _NOISE * self._highest_a:
            self._settled = self._watch.along > _SETTLED_MAJORITY * self._watch.against

    def finish(self, header: str, *, inverted: bool) -> str | None:
        """What is suspect about the sign, with the remedy."""
        watch = self._watch
        fewer, more = sorted((watch.along, watch.against))
        # A log without signs has positive currents as it was written. One that only discharges is sound.
        written_a = (-self._lowest_a, self._highest_a) if inverted else (self._highest_a, -self._lowest_a)
        unsigned = written_a[1] < _NOISE * written_a[0]
        if unsigned and fewer > max(_BOTH_WAYS_VOTES, _BOTH_WAYS_SHARE * more):
            return (
                "the current never changes its sign, though the voltage shows both charge and discharge; "
                f"{_GIVE_SIGNS}"
            )
        if watch.mostly_against(_SUSPECT_VOTES) or (
            self._falls and not watch.along and not self._charge.rose
        ):
            remedy = f"{'leave out' if inverted else 'give'} --invert-current"
            if unsigned and not inverted:
                remedy = f"if the log holds charges too, {_GIVE_SIGNS}. If not, {remedy}"
            return (
                "the current's sign looks reversed: the voltage falls where it says charging, or rises where "
                f"it says discharging; {remedy}"
            )
        if self._highest_a > -self._lowest_a and not watch.along and _DRAWN.search(plain_name(header)):
            return f"{shown(header)} is positive, so it is read as a charge; if not, give --invert-current"
        return None
