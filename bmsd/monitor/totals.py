"""Energy in and out."""

from dataclasses import dataclass

from bmsd.saved import Saved
from bmsd.schema import NonNegative

_JOULES_PER_KWH = 3.6e6


@dataclass(slots=True)
class Totals(Saved):
    """They never fall."""

    charged_kwh: NonNegative
    discharged_kwh: NonNegative

    def step(self, dt_s: float, voltage_v: float, current_a: float) -> None:
        energy_kwh = voltage_v * current_a * dt_s / _JOULES_PER_KWH
        if energy_kwh > 0.0:
            self.charged_kwh += energy_kwh
        else:
            self.discharged_kwh -= energy_kwh
