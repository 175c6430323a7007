"""What the filter has learnt, as a profile."""

from collections.abc import Callable

import numpy as np

from bmsd.battery.circuit import Circuit, Isotherm
from bmsd.battery.profile import Branch, Profile, Uncertainty
from bmsd.battery.table import Curve, Table
from bmsd.clamp import clamp
from bmsd.estimators.adaptive import states as at
from bmsd.estimators.adaptive.curve import DEPTHS
from bmsd.estimators.adaptive.filter import Filter
from bmsd.estimators.adaptive.measurement import FAST_S, chill, lowness

_LEAST_SCALE = 0.1
_LEAST_RISE_V = 1e-4
_MIDDLE_KNOT = 5


def own_profile(circuit: Circuit, learnt: Filter, positions: Curve) -> Profile:
    """The profile's curves, moved to the SOC at which this battery has them, and scaled."""
    base, cell, mean = circuit.profile, circuit.unit_cell(), learnt.mean
    to_soc = positions.inverse()
    places = sorted({round(place, 4) for place in (*base.ocv_v.soc, *at.KNOTS.tolist())})
    socs = [clamp(round(to_soc(place), 5), 0.0, 1.0) for place in places]
    temperatures_c = sorted({*base.r0_ohm.temperature_c, *base.ocv_v.temperature_c})
    capacity_ah = learnt.capacity * circuit.capacity_ah

    def table(value: Callable[[Isotherm, float, float], float]) -> Table:
        rows = [[float(f"{value(cell.at(t), t, place):.5g}") for place in places] for t in temperatures_c]
        return Table(soc=socs, temperature_c=temperatures_c, values=rows)

    def ohms(curve: Callable[[Isotherm], Curve], fast: bool) -> Table:
        def value(curves: Isotherm, temperature_c: float, place: float) -> float:
            scale = mean[at.FAST if fast else at.SLOW] + mean[at.COLD] * chill(temperature_c)
            scale += mean[at.LOW] * lowness(np.array(place)) * (not fast)
            return curve(curves)(place) * max(float(scale), _LEAST_SCALE) / circuit.capacity_ah

        return table(value)

    def branch(n: int, was: Branch) -> Branch:
        fast = was.usual_tau_s < FAST_S
        changes = {"resistance_ohm": ohms(lambda curves: curves.branches[n].resistance_ohm, fast)}
        if was.charge_resistance_ohm:
            changes["charge_resistance_ohm"] = ohms(
                lambda curves: curves.branches[n].charge_resistance_ohm, fast
            )
        return was.model_copy(update=changes)

    ramp_v = _LEAST_RISE_V * np.arange(len(places))
    ocv_v = np.array(table(lambda curves, _, place: curves.ocv_v(place)).values)
    ocv_v = np.maximum.accumulate(ocv_v + learnt.measurement.level_v(mean, np.array(places)) - ramp_v, axis=1)
    hysteresis_v = table(lambda curves, _, place: curves.hysteresis_v(place))
    middle = np.zeros(at.SIZE)
    middle[[at.EMPTY + _MIDDLE_KNOT, at.EMPTY]] = 1.0, -DEPTHS[_MIDDLE_KNOT]
    whole = np.eye(at.SIZE)[at.EMPTY]
    soc_sigma, capacity_sigma = (
        learnt.belief.variance(each) ** 0.5 / learnt.capacity for each in (middle, whole)
    )
    changes = {
        "series": circuit.series,
        "capacity_ah": float(f"{capacity_ah:.5g}"),
        "rated_capacity_ah": circuit.rated_ah,
        "source": "learnt by bmsd in everyday use",
        "ocv_v": Table(soc=socs, temperature_c=temperatures_c, values=(ocv_v + ramp_v).round(5).tolist()),
        "r0_ohm": ohms(lambda curves: curves.r0_ohm, fast=True),
        "branches": [branch(n, was) for n, was in enumerate(base.branches)],
        "hysteresis": base.hysteresis.model_copy(update={"voltage_v": hysteresis_v}),
        "uncertainty": _narrowed(base.uncertainty, soc_sigma, capacity_sigma),
    }
    return base.model_copy(update=changes)


def _narrowed(was: Uncertainty, soc_sigma: float, capacity_sigma: float) -> Uncertainty:
    """The OCV's spread between makers is mostly along the SOC, so it narrows with that."""
    share = clamp(soc_sigma / was.soc, 0.4, 1.0) if was.soc else 1.0
    ocv_v = was.ocv_v.model_copy(
        update={"values": [[round(share * v, 6) for v in row] for row in was.ocv_v.values]}
    )
    sigmas = {"soc": round(min(soc_sigma, 0.5), 4), "capacity": round(min(capacity_sigma, 1.0), 4)}
    return was.model_copy(update={"ocv_v": ocv_v, **sigmas})
