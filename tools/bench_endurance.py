"""Whether time and memory stay in step with the data, over a long life and over a long log.

    python -m tools.bench_endurance life --days 365
    python -m tools.bench_endurance replay
    python -m tools.bench_endurance release

`life` runs a simulated solar LFP bank through a sensor with an offset, into a monitor that knows
only the label and into a history. Twice a simulated hour it reports, saves and commits. It fails if
memory grows, the history passes its cap or the estimate goes astray.

`release` times `replay` beside release 0.1.0, which it takes from this clone's history.
"""

import argparse
import asyncio
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from bmsd.monitor import Monitor, MonitorSettings
from bmsd.offline.simulator.house import House, HouseSpec
from bmsd.offline.simulator.sensor import Sensor, SensorSpec
from bmsd.records import Sample
from bmsd.store import state
from bmsd.store.history import History, HistorySettings
from bmsd.tables.log_writer import write_log
from bmsd.units import DAY_S
from tools.bench_history import START_S, size_bytes

BANK = HouseSpec(capacity_ah=262)
LABEL = {"chemistry": "lfp", "series": BANK.series, "capacity_ah": 280}
SENSOR = SensorSpec(gain=1.008, offset_a=1.4, noise_a=0.3)
PERIODS = 12
SAVE_EVERY_S = 1800
MAX_RMS_ERROR = 0.1
MIN_INSIDE = 0.9
MAX_GROWTH_MB = 8
SHORT_LOG_ROWS = 50_000
RELEASE = "b93aa1e"
ROUNDS = 7
FLAGS = [f"--{key.replace('_', '-')}={value}" for key, value in LABEL.items()]
COPY_ROWS = "import csv, sys; csv.writer(open(sys.argv[2], 'w')).writerows(csv.reader(open(sys.argv[1])))"


def bank(step_s: int = 1) -> Iterator[tuple[Sample, float]]:
    """Each sample, and the true SOC."""
    house, sensor = House(BANK), Sensor(SENSOR)
    while True:
        truth = house.step(step_s)
        if sample := sensor.measure(truth):
            yield sample, truth.soc


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


async def life(folder: Path, days: float, step_s: int, max_mb: float) -> None:
    monitor = Monitor.load(MonitorSettings.model_validate({"battery": LABEL}))
    time_s = 0.0
    history = History(folder, HistorySettings(max_mb=max_mb), lambda: START_S + time_s)
    samples, errors, inside = bank(step_s), list[float](), list[float]()
    memory_mb = list[float]()
    print("   day  RMS error  worst  inside  capacity Ah  memory MB  history MB  state kB")
    for _ in range(PERIODS):
        squared = worst = held = scored = 0.0
        for sample, soc in islice(samples, int(days * DAY_S / step_s / PERIODS)):
            time_s = sample.time_s
            monitor.step(sample)
            history.add("house", sample, found := monitor.estimate, monitor.soh)
            if found is None:
                raise SystemExit(f"no estimate at {time_s} s: {monitor.faults}")
            error = abs(found.soc - soc)
            squared, worst, scored = squared + error**2, max(worst, error), scored + 1
            held += error <= 2 * found.soc_sigma
            if time_s % SAVE_EVERY_S < step_s:
                monitor.report()
                state.encode(monitor.save())
                await history.flush()
        history_mb = size_bytes(folder) / 1e6
        errors.append(squared / scored)
        inside.append(held / scored)
        memory_mb.append(resident_mb())
        print(
            f"{time_s / DAY_S:6.1f} {100 * math.sqrt(errors[-1]):10.2f} {100 * worst:6.1f} {inside[-1]:7.0%}"
            f" {found.capacity_ah if found else math.nan:12.1f} {memory_mb[-1]:10.1f} {history_mb:11.1f}"
            f" {len(state.encode(monitor.save())) / 1e3:9.1f}",
            flush=True,
        )
        if history.fault or history_mb > max_mb:
            raise SystemExit(history.fault or "the history has passed its cap")
    await history.close()
    if max(memory_mb) - memory_mb[0] > MAX_GROWTH_MB:
        raise SystemExit("the memory has grown")
    if math.sqrt(sum(errors) / PERIODS) > MAX_RMS_ERROR or sum(inside) / PERIODS < MIN_INSIDE:
        raise SystemExit("the estimate has gone astray")


def cost(*arguments: object, cwd: Path | None = None) -> tuple[float, float]:
    """The CPU seconds of a Python process, and its peak MB, which Linux counts as at least this one's."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, cwd=cwd)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {arguments}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def replay(folder: Path) -> None:
    log, out = folder / "log.csv", folder / "out.csv"
    for rows in (SHORT_LOG_ROWS, 10 * SHORT_LOG_ROWS):
        with log.open("w") as file:
            write_log(file, (sample for sample, _ in islice(bank(), rows)))
        own_s, own_mb = cost("-m", "bmsd", "replay", log, *FLAGS, "--out", out)
        peer_s, _ = cost("-c", COPY_ROWS, log, out)
        print(f"{rows:7,} rows  replay: {own_s:5.1f} s, {own_mb:.1f} MB   copying the rows: {peer_s:.2f} s")


def beside_release(folder: Path) -> None:
    """`python -m` takes the package from the working folder. The two take turns, and the best run counts."""
    root, log, rows = Path(__file__).parents[1], folder / "log.csv", 3 * SHORT_LOG_ROWS
    archive = subprocess.run(
        ["git", "archive", RELEASE, "bmsd"], cwd=root, stdout=subprocess.PIPE, check=False
    )
    if archive.returncode:
        raise SystemExit(f"this needs a clone that has commit {RELEASE}")
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    with log.open("w") as file:
        write_log(file, (sample for sample, _ in islice(bank(), rows)))
    for name, more in (("--out", []), ("--out and --report", ["--report", folder / "out.html"])):
        command = ["-m", "bmsd", "replay", log, *FLAGS, "--out", folder / "out.csv", *more]
        runs = [[cost(*command, cwd=place)[0] for place in (folder, root)] for _ in range(ROUNDS)]
        old_s, new_s = map(min, zip(*runs, strict=True))
        print(f"{rows:,} rows, {name}: {new_s:.1f} s, 0.1.0 {old_s:.1f} s, {old_s / new_s:.2f} times as fast")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["life", "replay", "release"])
    parser.add_argument("--days", type=float, default=365)
    parser.add_argument("--step-s", type=int, default=1, help="the time between samples")
    parser.add_argument("--max-mb", type=float, default=HistorySettings().max_mb, help="the history's cap")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.what == "life":
            asyncio.run(life(Path(folder), options.days, options.step_s, options.max_mb))
        elif options.what == "release":
            beside_release(Path(folder))
        else:
            replay(Path(folder))


if __name__ == "__main__":
    main()
