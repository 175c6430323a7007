"""The state vector x. docs/adaptive.md gives the equations.

Throughout this package the battery is one cell of 1 Ah: volts are per cell, a current is a C-rate of the
rated capacity, and a charge is a share of it.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# The count.
CHARGE = 0  # from full, so negative
OFFSET = 1  # what the sensor reads when no current flows
UNSEEN = 2  # what flows while it reads exactly zero, in sigmas
COUNTING = slice(0, 3)

# The battery's own resistances, over the profile's.
FAST = 3  # R0 and the quick branches
SLOW = 4
COLD = 5  # how much more both have, for each unit of chill
LOW = 6  # and towards empty
HEAVY = 7  # how much more the slow ones have, for each e-fold of their voltage

# Errors that pass: Gauss-Markov processes.
FAST_WANDER = 8  # of the fast resistance around this SOC and temperature, in sigmas
STRAIN = 9  # of lead-acid's charge acceptance, or of lithium under heavy load, in sigmas
HYSTERESIS = 10
OCV_WANDER = 11  # of the OCV around this SOC, in sigmas
QUICK_ERROR = 12  # polarisation that the circuit misses, in volts
SLOW_ERROR = 13
SURFACE = 14  # lead-acid: the voltage that a charge leaves behind
PAST_CURRENT = 15  # what flowed before the first sample, or in the last gap
PASSING_ERRORS = slice(OCV_WANDER, SLOW_ERROR + 1)

# The battery's own curve.
LEVEL = slice(16, 20)  # its voltage over the profile's, as cosines along the curve, in sigmas
KNOTS = np.array([0.0, 0.04, 0.12, 0.25, 0.4, 0.55, 0.7, 0.85, 0.96, 1.0])  # on the profile's SOC axis
CURVE = slice(20, 29)  # the charge at each knot but the last
EMPTY = CURVE.start  # so the capacity is −x[EMPTY]
LEARNT = np.r_[FAST : HEAVY + 1, LEVEL, CURVE]

KIND = 29  # no variance: −1 marks an exact battery and 1 an odd one, until use has faded it
SIZE = 30

SOC_RANGE = (-0.04, 1.02)  # a battery may hold a little more than was thought, at either end
