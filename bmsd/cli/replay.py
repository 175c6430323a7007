"""Run a log through the daemon's own per-string code, and say what it made of it."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from bmsd.battery.settings import BatterySettings
from bmsd.cli.common import add_label_arguments, chosen_string, format_table, from_flags, output_file, warn
from bmsd.cli.log_flags import add_log_arguments, log_options
from bmsd.cli.progress import progress
from bmsd.codes import WORDS
from bmsd.errors import InputError
from bmsd.estimators.registry import BUILT_IN
from bmsd.monitor import Monitor, MonitorSettings
from bmsd.offline.replay import ResultWriter, Run, replay
from bmsd.tables.log import LogReader

EXAMPLE = """bmsd replay drive.csv --chemistry lfp --series 16 --capacity-ah 280 --out soc.csv
  bmsd replay drive.csv --profile bank.yaml --estimator adaptive,ekf --report drive.html
  bmsd replay export.csv --config bmsd.yaml --string starter --out verdicts.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG", help="time, voltage and current: CSV, gzip or xlsx")
    add_label_arguments(parser, required=False)
    group = parser.add_argument_group("or its profile (--series scales it; --capacity-ah is where to start)")
    group.add_argument("--profile", type=Path, metavar="PROFILE.yaml", help="as written by bmsd fit")
    group.add_argument("--parallel", metavar="N", help="how many of the profile's cells are in parallel")
    group = parser.add_argument_group("or a string's settings, as the daemon has them")
    group.add_argument("--config", type=Path, metavar="CONFIG", help="the daemon's config")
    group.add_argument("--string", metavar="NAME", help="needed if it has several")
    parser.add_argument(
        "--estimator",
        action="append",
        metavar="NAME",
        help=f"{', '.join(BUILT_IN)}; to compare, name several with commas between, or 'all'",
    )
    parser.add_argument(
        "--initial-soc", metavar="S", help="a guess from 0 to 1 (default: found from the log)"
    )
    parser.add_argument("--stop-start", action="store_true", help="add the crank voltage and the verdict")
    parser.add_argument("--out", type=Path, metavar="OUT.csv", help="a row for each row; '-' to print them")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="a page of plots")
    add_log_arguments(parser)


def run(options: argparse.Namespace) -> None:
    monitors = _monitors(options)
    runs = [Run(monitor) for monitor in monitors]
    reader = LogReader(options.log, log_options(options), capacity_ah=monitors[0].circuit.capacity_ah)
    inputs = [path for path in (options.log, options.profile, options.config) if path]
    if options.out and options.report and options.out.resolve() == options.report.resolve():
        raise InputError(f"{options.out}: is named by both --out and --report; give each its own file")
    rows = 0
    with ExitStack() as files:
        writer = report = None
        if options.out:
            writer = ResultWriter(files.enter_context(output_file(options.out, inputs)), monitors)
        if options.report:
            from bmsd.offline.report.replay import ReplayReport

            page = files.enter_context(output_file(options.report, inputs))
            report = ReplayReport(options.log.name, [m.settings.estimator.name for m in monitors])
        for row in replay(progress(reader, options.log.name), runs):
            rows += 1
            if writer:
                writer.write(row)
            if report:
                verdict = monitors[0].verdict
                report.add(row, [m.estimate for m in monitors], verdict.crank_voltage_v if verdict else None)
        if writer:
            writer.flush()
        warnings = [*reader.warnings, *_warnings(options.log, runs[0])]
        summary = _summary(runs)
        if report:
            page.write(report.html(summary, warnings))
    for warning in warnings:
        warn(warning)
    counts = f"{rows:,} rows replayed, {reader.skipped_rows:,} skipped"
    counts += f", {runs[0].cranks:,} cranks" if monitors[0].verdict else ""
    printed = "-" in (str(options.out), str(options.report))
    print(f"{options.log}: {counts}\n{format_table(summary)}", file=sys.stderr if printed else sys.stdout)


def _monitors(options: argparse.Namespace) -> list[Monitor]:
    base = _settings(options)
    circuit, ageing_model = base.battery.circuit(), base.health.load_ageing_model()
    names = ",".join(options.estimator or [base.estimator.name]).lower().replace(" ", "").split(",")
    values: dict[str, object] = dict(base)
    values["stop_start"] = base.stop_start or ({} if options.stop_start else None)
    values["initial_soc"] = options.initial_soc or base.initial_soc
    estimators = [
        base.estimator if name == base.estimator.name else name  # with the config's tuning
        for name in (BUILT_IN if names == ["all"] else dict.fromkeys(names))
    ]
    return [
        Monitor(
            from_flags(MonitorSettings, values | {"estimator": each}), circuit, ageing_model, reporting=False
        )
        for each in estimators
    ]


def _settings(options: argparse.Namespace) -> MonitorSettings:
    """The source's corrections are left out, since an export has them applied already."""
    if options.config is None:
        if options.string is not None:
            raise InputError("--string names a string of a config; add --config CONFIG")
        return MonitorSettings(battery=from_flags(BatterySettings, vars(options)))
    from bmsd import config

    for key in BatterySettings.model_fields:
        if getattr(options, key, None) is not None:
            raise InputError(
                f"--{key.replace('_', '-')}: the config describes the battery; leave one of them out"
            )
    strings = config.load(options.config).strings
    return strings[chosen_string(options.config, strings, options.string, "add --string with one of:")]


def _warnings(log: Path, first: Run) -> list[str]:
    warnings = [
        f"{log}: from {time_s:.10g} s: {WORDS.get(code, code)}" for code, time_s in first.faults.items()
    ]
    report = first.monitor.report()
    if report.dropped_samples:
        advice = "" if report.estimate else "; check --series, --chemistry and --capacity-ah, and the units"
        warnings.append(f"{log}: impossible values dropped: {report.dropped_samples:,}{advice}")
    return warnings


def _summary(runs: Sequence[Run]) -> list[list[str]]:
    scored = any(each.rms_error is not None for each in runs)
    table = [["estimator", "last SOC (2 sigma)", "capacity", "health"]]
    table[0] += ["RMS error", "worst error"] if scored else []
    for each in runs:
        monitor, cells = each.monitor, []
        if found := monitor.estimate:
            soc = f"{100 * found.soc:.1f} ± {200 * found.soc_sigma:.1f} %"
            cells = [soc, f"{found.capacity_ah:.4g} Ah", f"{100 * (monitor.soh or 0):.0f} %"]
            if each.rms_error is not None:
                cells += [f"{100 * error:.2f} points" for error in (each.rms_error, each.worst_error)]
        table.append([monitor.settings.estimator.name, *cells, *["-"] * (len(table[0]) - len(cells) - 1)])
    return table
