"""The time and memory that `bmsd fit` takes on a simulated house bank, logged every second.

python -m tools.bench_fit [--days N]
"""

import argparse
import math
import random
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from bmsd.offline.simulator.house import House
from bmsd.units import DAY_S

_STEP_S = 10  # of the simulation; the rows between differ by their noise
_LABEL = ("--chemistry", "lfp", "--series", "4", "--capacity-ah", "280")


def _write_log(path: Path, days: int) -> None:
    house, noise = House(), random.Random(0)
    with path.open("w") as file:
        file.write("time_s,voltage_v,current_a,temperature_c\n")
        for start_s in range(0, round(days * DAY_S), _STEP_S):
            truth = house.step(_STEP_S)
            temperature_c = truth.temperature_c + 8 * math.sin(start_s / (5 * DAY_S))
            for time_s in range(start_s, start_s + _STEP_S):
                voltage_v, current_a = noise.gauss(truth.voltage_v, 0.003), noise.gauss(truth.current_a, 0.05)
                file.write(f"{time_s},{voltage_v:.3f},{current_a:.2f},{temperature_c:.1f}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    days = parser.parse_args().days
    with tempfile.TemporaryDirectory() as folder:
        _write_log(Path(folder) / "log.csv", days)
        log, profile, page = (f"{folder}/{name}" for name in ("log.csv", "profile.yaml", "fit.html"))
        fit = ["fit", log, *_LABEL, "--out", profile, "--report", page]
        subprocess.run([sys.executable, "-m", "bmsd", *fit], check=True, stdout=subprocess.DEVNULL)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s, peak_mb = used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6
    print(f"{days} days at 1 Hz: {cpu_s:.0f} CPU s, {peak_mb:.0f} MB")


if __name__ == "__main__":
    main()
