"""The battery's own curve: the charge at each of some knots on the profile's SOC axis.

Makers differ mostly in how much charge lies between the same features of the curve. So the voltage tells
only the charge between the knots that it has passed. The capacity, which is the charge at the lowest
knot, follows only as far as the prior ties it to them.
"""

import numpy as np

from bmsd.battery.table import Curve
from bmsd.estimators.adaptive.states import CHARGE, CURVE, KNOTS, SIZE, Floats

_WIDTHS = np.diff(KNOTS)
_LEAST_CHARGES = 0.08 * KNOTS[:-1] - 0.08
_LAST = len(_WIDTHS) - 1
_ONE_HOT = np.eye(len(KNOTS), SIZE, CURVE.start)
_ONE_HOT[-1] = 0.0  # full is no state: its charge is zero
# For each zone between two knots, as weights on the states: the charge above its lower knot, and the
# charge that it holds for each unit of position.
_ZONES = np.stack(
    [np.eye(SIZE)[CHARGE] - _ONE_HOT[:-1], np.diff(_ONE_HOT, axis=0) / _WIDTHS[:, None]], axis=1
)

DEPTHS = 1 - KNOTS[:-1]
BRIDGE = 4 * (np.minimum.outer(KNOTS, KNOTS) - np.outer(KNOTS, KNOTS))[:-1, :-1]
"""How the knots stray, for a sigma of 1 at half charge: a Brownian bridge, as empty and full are given."""


def positions(means: Floats) -> tuple[Floats, Floats]:
    """Where each hypothesis is on the profile's SOC axis, and the Jacobian of that."""
    zones = np.maximum(np.add.reduce(means[:, CURVE] <= means[:, CHARGE, None], axis=1) - 1, 0)
    rows = _ZONES.take(zones, axis=0)
    offsets, heights = (rows @ means[..., None]).T[0]
    shares = offsets / heights
    jacobians = (rows[:, 0] - shares[:, None] * rows[:, 1]) / heights[:, None]
    return KNOTS.take(zones) + shares, jacobians


def positions_by_soc(mean: Floats) -> Curve:
    """The position at each SOC, for one hypothesis."""
    knots = mean[CURVE].tolist()
    return Curve([1.0 - charge / knots[0] for charge in knots] + [1.0], KNOTS.tolist(), extend=True)


def at_position(places: Floats) -> Floats:
    """The charge at each position, as weights on the states."""
    zones = np.minimum(np.searchsorted(KNOTS, places, side="right") - 1, _LAST)
    shares = ((places - KNOTS[zones]) / _WIDTHS[zones])[:, None]
    return np.asarray((1 - shares) * _ONE_HOT[zones] + shares * _ONE_HOT[zones + 1])


def at_soc(soc: float) -> Floats:
    """The same, at an SOC."""
    return np.asarray((1 - soc) * _ONE_HOT[0])


def keep_rising(means: Floats) -> None:
    """Each knot holds more than the one below it."""
    from_the_top = np.minimum(means[:, CURVE] - _LEAST_CHARGES, 0.0)[:, ::-1]
    means[:, CURVE] = np.minimum.accumulate(from_the_top, axis=1)[:, ::-1] + _LEAST_CHARGES
