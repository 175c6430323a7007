"""Joins the cheap count that every sample gets to the corrections that every block gets."""

import math

from bmsd.battery.anchors import Anchor, AnchorFinder, AnchorMemory
from bmsd.battery.circuit import Circuit, Isotherm
from bmsd.battery.profile import Profile
from bmsd.battery.table import Curve
from bmsd.clamp import clamp
from bmsd.estimators.adaptive import states as at
from bmsd.estimators.adaptive.curve import positions_by_soc
from bmsd.estimators.adaptive.filter import Filter
from bmsd.estimators.adaptive.lead_acid import soc_by_acceptance, stratification_sigma
from bmsd.estimators.adaptive.learnt import Learnt, Sigmas, pack, parse, unpack
from bmsd.estimators.adaptive.noise import AdaptiveTuning, Load, NoiseModel
from bmsd.estimators.adaptive.own_profile import own_profile
from bmsd.estimators.adaptive.spans import Span
from bmsd.estimators.adaptive.track import Block, Track
from bmsd.estimators.base import Estimator, Start
from bmsd.estimators.tuning import UNKNOWN_SOC_SIGMA
from bmsd.records import Calibration, Estimate, State
from bmsd.saved import dump
from bmsd.units import DAY_S

_SOC_SIGMA_PER_LOG_SCALE = 0.04  # with no thermometer: the cold changes more than the resistance
_UNKNOWN_GAP_S = DAY_S
_BRIDGED_S = 120.0  # a shorter gap breaks no count


class Adaptive(Estimator[AdaptiveTuning]):
    """Counts from anchor to anchor, corrects by the voltage between them, and learns the battery's curve."""

    tuning_model = AdaptiveTuning
    _sigmas: Sigmas
    _positions: Curve

    def __init__(self, circuit: Circuit, tuning: AdaptiveTuning, start: Start) -> None:
        super().__init__(circuit, tuning, start)
        rated_ah = circuit.capacity_ah
        self._cell = circuit.unit_cell()
        self._filter = Filter(self._cell, NoiseModel(self._cell, tuning))
        self._anchors = AnchorFinder(self._cell)
        self._track = Track.at_rest(len(circuit.profile.branches))
        self._span = Span()
        self._temperature_c: float | None = None
        self._update_now = True
        self._filter.begin(
            start._replace(
                capacity_ah=start.capacity_ah / rated_ah,
                current_offset_a=start.current_offset_a / rated_ah,
                capacity_sigma_ah=start.capacity_sigma_ah and start.capacity_sigma_ah / rated_ah,
            )
        )
        self._adopt(self._cell.at(None))

    def step(self, dt_s: float, voltage_v: float, current_a: float, temperature_c: float | None) -> Estimate:
        series, rated_ah, track = self.circuit.series, self.circuit.capacity_ah, self._track
        cell = self._cell.at(temperature_c)
        self._temperature_c = temperature_c
        expected_v = track.step(self._cell, cell, dt_s, voltage_v / series, current_a / rated_ah)
        full_sync = self._update(cell) if self._update_now or track.block_is_due else None
        sigmas, soc = self._sigmas, track.soc
        return Estimate(
            clamp(soc, 0.0, 1.0),
            sigmas.soc,
            rated_ah / track.soc_per_charge,
            track.scale * cell.r0_ohm.at(track.position) * series / rated_ah,
            expected_v * series,
            track.scale,
            sigmas.scale,
            sigmas.capacity * rated_ah,
            track.offset * rated_ah,
            (),
            full_sync,
            self._calibration,
        )

    def skip(self, dt_s: float | None) -> None:
        cell = self._close_block()
        gap_s = _UNKNOWN_GAP_S if dt_s is None else dt_s
        self._filter.pass_gap(cell, self._track.position, gap_s, self._span.used_share)
        self._track.relax(cell, gap_s)
        if gap_s > _BRIDGED_S:
            self._span.gaps += 1
            self._anchors.memory = AnchorMemory(drawn=self._anchors.memory.drawn)
        self._update_now = True
        self._adopt(cell)

    def set_soc(self, soc: float, soc_sigma: float) -> None:
        cell = self._close_block()
        self._filter.set_soc(soc, soc_sigma)
        self._span.tell(soc, soc_sigma)
        self._adopt(cell)

    def positions(self) -> Curve:
        return self._positions

    def learnt_profile(self) -> tuple[Profile, Calibration]:
        return own_profile(self.circuit, self._filter, self._positions), self._calibration

    def save(self) -> State:
        return dump(
            Learnt(
                **pack(self._filter.belief),
                recent=self._filter.recent,
                track=self._track,
                sigmas=self._sigmas,
                anchors=self._anchors.memory,
                span=self._span,
                temperature_c=self._temperature_c,
                update_now=self._update_now,
            )
        )

    def restore(self, state: State) -> None:
        saved = parse(state, len(self.circuit.profile.branches))
        self._filter.belief = unpack(saved.belief, saved.hypotheses, saved.only_at_stop)
        self._filter.recent = saved.recent
        self._filter.take_mean()
        self._positions = positions_by_soc(self._filter.mean)
        self._track, self._sigmas = saved.track, saved.sigmas
        self._anchors.memory, self._span, self._calibration = (
            saved.anchors,
            saved.span,
            saved.span.calibration(),
        )
        self._temperature_c, self._update_now = saved.temperature_c, saved.update_now

    def _update(self, cell: Isotherm) -> float | None:
        """Take the block that has been gathered. On a new full charge, give how far the SOC moved."""
        track, was_full = self._track, self._span.at_full
        self._update_now = False
        block, load = self._count_block(cell)
        ohm = track.scale * cell.r0_ohm(block.position)
        anchor = self._anchors.step(
            block.duration_s, block.voltage_v, block.current, ohm, block.temperature_c
        )
        if anchor:
            self._take_anchor(anchor)
        elif (
            self._cell.chemistry.lead_acid
            and block.duration_s
            and (found := soc_by_acceptance(self._cell, block))
        ):
            self._filter.narrow_soc(*found)
        self._filter.measure(cell, block, load)
        self._adopt(cell)
        return min(track.soc, 1.0) - min(block.soc, 1.0) if self._span.at_full and not was_full else None

    def _count_block(self, cell: Isotherm) -> tuple[Block, Load]:
        block = self._track.take_block(self._temperature_c)
        load = self._filter.predict(cell, block, self._track.unseen_sigma, self._span.unfilled_s)
        self._span.add(block)
        return block, load

    def _take_anchor(self, anchor: Anchor) -> None:
        track = self._track
        measured = self._span.capacity(anchor, track.offset, self._filter.offset_sigma(), track.unseen_sigma)
        if measured and not (anchor.full and self._cell.chemistry.lead_acid):  # its charge is partly lost
            self._filter.anchor_capacity(*measured)
            self._filter.take_mean()
        self._filter.anchor_soc(anchor.soc, anchor.sigma, newly_full=anchor.full and not self._span.at_full)
        self._span.begin(anchor, track.offset, self._filter.capacity)

    def _close_block(self) -> Isotherm:
        """Count what has been gathered, which is too little to measure by."""
        cell = self._cell.at(self._temperature_c)
        if self._track.sums.samples:
            self._count_block(cell)
            self._adopt(cell)
        return cell

    def _adopt(self, cell: Isotherm) -> None:
        """Set the track on the filter's mean."""
        track, temperature_c = self._track, self._temperature_c
        self._filter.settle()
        mean, capacity = self._filter.mean.tolist(), self._filter.capacity
        self._positions = positions_by_soc(self._filter.mean)
        position, track.stretch = self._positions.with_slope(self._filter.soc)
        track.move_to(cell, self._filter.soc, position, mean[at.HYSTERESIS])
        track.soc_per_charge = 1 / capacity
        track.offset, track.unseen = mean[at.OFFSET], mean[at.UNSEEN]
        track.scale, (scale_sigma, soc_sigma, capacity_sigma) = self._filter.summary(
            cell, position, temperature_c
        )
        stratified = stratification_sigma(
            self._cell, self._span.unfilled_s if self._span.has_been_full else None
        )
        cold = 0.0 if temperature_c is not None else max(math.log(mean[at.SLOW]), 0.0)
        soc_sigma, capacity_sigma = self._filter.noise.reported_sigmas(track.soc, soc_sigma, capacity_sigma)
        self._sigmas = Sigmas(
            soc=min(math.hypot(soc_sigma, _SOC_SIGMA_PER_LOG_SCALE * cold, stratified), UNKNOWN_SOC_SIGMA),
            capacity=capacity_sigma,
            scale=scale_sigma,
        )
        self._calibration = self._span.calibration()
