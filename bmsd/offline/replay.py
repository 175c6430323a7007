"""Runs a log through monitors, row by row, in constant memory."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TextIO

from bmsd.monitor import Monitor
from bmsd.tables.csv_writer import CsvWriter, Format
from bmsd.tables.log import LogRow

MEASURED = ("time_s", "voltage_v", "current_a", "temperature_c")
ESTIMATED = ("soc", "soc_sigma", "capacity_ah", "resistance_ohm", "soh", "voltage_model_v")
STOP_START = ("crank_voltage_v", "stop_allowed")
GROUNDS: tuple[tuple[str, Format], ...] = (("crank_voltage_low_v", "%.7g"), ("reasons", "%s"))
GAUGED: tuple[tuple[str, Format], ...] = (
    ("gap", "%d"),
    ("faults", "%s"),
    *((name, "%.7g") for name in ("capacity_sigma_ah", "usable_soc", "usable_ah")),
)
MAX_WEIGHT_S = 600.0  # so that the row after a long hole does not outvote the rest
# Rows are read, and written, this many at a time: each stage's code then stays in the processor's caches.
BATCH_ROWS = 500


class Run:
    """One monitor's way through a log, and how it fared."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.cranks = 0
        self.faults: dict[str, float] = {}  # each code, and the time at which it was first raised
        self.worst_error = 0.0
        self._last_s: float | None = None
        self._scored_s = 0.0
        self._squared_error_s = 0.0

    @property
    def rms_error(self) -> float | None:
        """Against the log's `soc_ref`, weighted by time."""
        return math.sqrt(self._squared_error_s / self._scored_s) if self._scored_s else None

    def step(self, row: LogRow) -> None:
        monitor, time_s = self.monitor, row.sample.time_s
        if not monitor.step(row.sample):
            return
        if monitor.verdict:
            self.cranks += len(monitor.take_cranks())
        for code in monitor.faults:
            self.faults.setdefault(code, time_s)
        if monitor.estimate and row.soc_ref is not None and self._last_s is not None:
            error = abs(monitor.estimate.soc - row.soc_ref)
            weight_s = min(abs(time_s - self._last_s), MAX_WEIGHT_S)
            self.worst_error = max(self.worst_error, error)
            self._scored_s += weight_s
            self._squared_error_s += weight_s * error * error
        self._last_s = time_s


def replay(rows: Iterable[LogRow], runs: Sequence[Run]) -> Iterator[LogRow]:
    """Yield each row once every run has taken it."""
    unread = iter(rows)
    while batch := list(islice(unread, BATCH_ROWS)):
        for row in batch:
            for run in runs:
                run.step(row)
            yield row


class ResultWriter:
    """Writes the first monitor's columns, and each further one's SOC under its estimator's name.

    The last rows are written only by `flush`.
    """

    def __init__(self, file: TextIO, monitors: Sequence[Monitor]) -> None:
        self._first, *self._others = monitors
        results = [*ESTIMATED, *(STOP_START if self._first.verdict else ())]
        for monitor in self._others:
            suffix = monitor.settings.estimator.name.replace("-", "_")
            results += [f"soc_{suffix}", f"soc_sigma_{suffix}"]
        columns: list[tuple[str, Format]] = [(name, "%r") for name in MEASURED]
        columns += [(name, "%.7g") for name in results]
        columns += GAUGED
        columns += GROUNDS if self._first.verdict else ()
        tracked = self._first.settings.estimator.tracks_branches
        numbers = range(1, 1 + tracked * len(self._first.circuit.profile.branches))
        self._branches = [(f"branch_{n}_{unit}", "%.7g") for unit in ("ohm", "tau_s") for n in numbers]
        self._writer = CsvWriter(file, columns + self._branches)
        self._batch: list[list[object]] = []

    def write(self, row: LogRow) -> None:
        monitor, sample = self._first, row.sample
        values: list[object] = [sample.time_s, sample.voltage_v, sample.current_a, sample.temperature_c]
        if found := monitor.estimate:
            values += [
                found.soc,
                found.soc_sigma,
                found.capacity_ah,
                found.resistance_ohm,
                monitor.soh,
                found.voltage_model_v,
            ]
        else:
            values += [None] * len(ESTIMATED)
        if verdict := monitor.verdict:
            values += [verdict.crank_voltage_v, verdict.stop_allowed]
        for other in self._others:
            values += [other.estimate.soc, other.estimate.soc_sigma] if other.estimate else [None, None]
        values += [monitor.uncounted, " ".join(monitor.faults), found and found.capacity_sigma_ah]
        values += monitor.usable or (None, None)
        if verdict:
            values += [verdict.crank_voltage_low_v, " ".join(verdict.reasons)]
        if self._branches:
            values += [*found.branch_ohms, *found.branch_taus_s] if found else [None] * len(self._branches)
        self._batch.append(values)
        if len(self._batch) == BATCH_ROWS:
            self.flush()

    def flush(self) -> None:
        for values in self._batch:
            self._writer.write(values)
        self._batch.clear()
