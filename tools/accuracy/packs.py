"""Holds the gauge against the BMS of real packs, from the label alone. bmsd is not shown the BMS's SOC.

    python -m tools.accuracy.packs FOLDER

The folder has logs with a `device_soc` column, and a `field.manifest` that lists each pack's label and files.
"""

import argparse
import json
import math
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from bmsd.monitor import Monitor, MonitorSettings
from bmsd.tables.log import LogReader
from bmsd.tables.options import LogOptions
from tools.accuracy.trials import MAX_WEIGHT_S

LABEL = ("chemistry", "series", "capacity_ah", "charge_v")
SETTLING = 0.2  # of the rows


class Figures(NamedTuple):
    """In points, or percent of the label."""

    apart: float  # RMS of usable_soc from the BMS
    reference_rms: float | None  # of soc from the log's soc_ref, over all rows
    capacity: float  # at the end
    swing: float  # its range over the second half
    faults: tuple[str, ...]


def judge(folder: Path, pack: dict[str, Any], estimator: str = "adaptive") -> Figures:
    battery = {key: pack[key] for key in LABEL if key in pack}
    monitor = Monitor.load(MonitorSettings.model_validate({"battery": battery, "estimator": estimator}))
    apart, errors, capacities, faults, last_s = [], [], [], set[str](), 0.0
    for sample, soc_ref in LogReader(folder / pack["files"][0], LogOptions()):
        monitor.step(sample._replace(device_soc=None))
        weight_s, last_s = min(sample.time_s - last_s, MAX_WEIGHT_S), sample.time_s
        faults.update(monitor.faults)
        if monitor.estimate and monitor.usable:
            capacities.append(100 * monitor.estimate.capacity_ah / pack["capacity_ah"])
            if sample.device_soc is not None:
                apart.append((monitor.usable.soc - sample.device_soc, weight_s))
            if soc_ref is not None:
                errors.append((monitor.estimate.soc - soc_ref, weight_s))
    late = capacities[len(capacities) // 2 :]
    settled = apart[int(SETTLING * len(apart)) :]
    return Figures(
        _rms(settled),
        _rms(errors) if errors else None,
        late[-1],
        max(late) - min(late),
        tuple(sorted(faults)),
    )


def judged_packs(folder: Path) -> Iterator[dict[str, Any]]:
    return (pack for pack in json.loads((folder / "field.manifest").read_text()) if pack.get("judged", True))


def _rms(errors: list[tuple[float, float]]) -> float:
    return 100 * math.sqrt(fmean([error * error for error, _ in errors], [weight for _, weight in errors]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--estimator", default="adaptive")
    options = parser.parse_args()
    print("| pack | apart | from `soc_ref` | capacity | swing | faults |\n|---|---|---|---|---|---|")
    for pack in judged_packs(options.folder):
        found = judge(options.folder, pack, options.estimator)
        reference = "" if found.reference_rms is None else f"{found.reference_rms:.1f}"
        cells = f"{found.apart:.1f} | {reference} | {found.capacity:.0f} | {found.swing:.1f}"
        print(f"| {pack['name']} | {cells} | {' '.join(found.faults) or 'none'} |")


if __name__ == "__main__":
    main()
