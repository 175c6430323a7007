"""The SOC at which a load will take the voltage to the cut-off. The battery is one cell of 1 Ah."""

from typing import NamedTuple

from bmsd.battery.circuit import Isotherm

_PEAK_S = 5.0  # about how long a peak lasts
_BISECTIONS = 8
_SMALL_DROP_V = 0.04  # less than this says more of the OCV's error than of the resistance


class Load(NamedTuple):
    """The lowest voltage of the last half minute, and the currents behind it."""

    voltage_v: float
    peak_c_rate: float
    mean_c_rate: float


def runout_position(curves: Isotherm, position: float, scale: float, load: Load, cutoff_v: float) -> float:
    """Solve OCV(p) − hysteresis(p) − drop(p) = cut-off, for the position p on the profile's curves.

    The circuit gives the drop's shape. Its size is the one just measured, so the answer is right at the
    cut-off itself, however wrong the SOC is.
    """

    def rest_v(place: float) -> float:
        return curves.ocv_v.at(place) - curves.hysteresis_v.at(place)

    def drop_v(place: float) -> float:
        total_v = curves.r0_ohm.at(place) * load.peak_c_rate
        for branch, c_rate in branch_loads:
            total_v += branch.steady_v(place, c_rate)
        return -scale * total_v

    if load.voltage_v <= cutoff_v:
        return position
    surge = load.peak_c_rate - load.mean_c_rate
    branch_loads = [
        (branch, load.mean_c_rate + (1.0 - branch.decay(position, _PEAK_S)) * surge)
        for branch in curves.branches
    ]
    expected_v, seen_v = drop_v(position), rest_v(position) - load.voltage_v
    factor = max((seen_v + _SMALL_DROP_V) / (expected_v + _SMALL_DROP_V), 0.2)
    rest_of_v = seen_v - factor * expected_v
    low, high = min(0.0, position), position
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if rest_v(middle) - factor * drop_v(middle) - rest_of_v > cutoff_v:
            high = middle
        else:
            low = middle
    return (low + high) / 2
