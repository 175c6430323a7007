"""Compare the voltage predicted before each 10 s pulse of a pulse test with the one measured at its end.

    python -m tools.bench_pulses PROFILE.yaml hppc_25c.csv.gz hppc_0c.csv.gz

Fit the profile without these logs. The prediction is the one that the power limits are solved from.
"""

import argparse
import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from bmsd.cli.common import format_table
from bmsd.monitor import Monitor, MonitorSettings
from bmsd.protection.limits import PowerLimits
from bmsd.records import Sample
from bmsd.tables.log import LogReader
from bmsd.tables.options import LogOptions

PULSE_S = 10.0
TOLERANCE_S = 0.5  # a pulse that the tester cut short at its voltage limit is left out
REST_C_RATE = 0.02


class Pulse(NamedTuple):
    before_v: float
    predicted_v: float
    measured_v: float

    @property
    def error_v(self) -> float:
        return self.predicted_v - self.measured_v


def compare(settings: MonitorSettings, samples: Sequence[Sample]) -> Iterator[Pulse]:
    monitor = Monitor.load(settings)
    limits = PowerLimits(monitor.circuit, settings.limits)
    rest_a = REST_C_RATE * monitor.circuit.capacity_ah
    last = samples[0]
    for loaded, group in groupby(samples, lambda sample: abs(sample.current_a or 0.0) > rest_a):
        run = list(group)
        duration_s = run[-1].time_s - last.time_s
        if loaded and abs(duration_s - PULSE_S) <= TOLERANCE_S:
            predicted_v = limits.voltage_after(duration_s, run[-1].current_a or 0.0)
            if predicted_v is not None:
                yield Pulse(last.voltage_v, predicted_v, run[-1].voltage_v)
        for sample in run:
            if monitor.step(sample):
                limits.step(sample, sample.time_s - last.time_s, monitor.estimate)
                last = sample


def summarise(name: str, pulses: Sequence[Pulse]) -> list[str]:
    errors_mv = [1000 * pulse.error_v for pulse in pulses]
    shares = [pulse.error_v / (pulse.before_v - pulse.measured_v) for pulse in pulses]
    return [
        name,
        str(len(pulses)),
        f"{math.sqrt(fmean(error**2 for error in errors_mv)):.0f}",
        f"{fmean(errors_mv):+.0f}",
        f"{max(errors_mv):+.0f}",
        f"{math.sqrt(fmean(share**2 for share in shares)):.1%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("profile", type=Path)
    parser.add_argument("logs", type=Path, nargs="+")
    parser.add_argument("--estimator", default="adaptive")
    options = parser.parse_args()
    settings = MonitorSettings.model_validate(
        {"battery": {"profile": options.profile}, "estimator": options.estimator}
    )
    found = {
        path.name: list(compare(settings, [row.sample for row in LogReader(path, LogOptions())]))
        for path in options.logs
    }
    found["all"] = [pulse for pulses in found.values() for pulse in pulses]
    header = ["log", "pulses", "RMS mV", "mean mV", "highest mV", "RMS of the drop"]
    print(format_table([header, *(summarise(name, pulses) for name, pulses in found.items() if pulses)]))


if __name__ == "__main__":
    main()
