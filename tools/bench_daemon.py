"""Throughput, latency, memory, start time and disk wear of the real daemon, with default settings.

    python -m tools.bench_daemon [ROW...]

Frames reach it through slcan on a pty, and mosquitto runs on loopback. Each row has a peer that does only
the unavoidable part of the work. Run it on a quiet machine.
"""

import argparse
import contextlib
import json
import random
import re
import select
import statistics
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Sequence
from pathlib import Path

from bmsd.cli.common import format_table
from bmsd.offline.simulator.car import Car, CarSpec
from bmsd.offline.simulator.sensor import Sensor, SensorSpec
from bmsd.records import Sample, Verdict
from tools.rig.bench import Bench, bench
from tools.rig.bms import BATTERY, JbdBms
from tools.rig.devices import Shunt
from tools.rig.process import cpu_s
from tools.rig.traffic import Timed, Traffic
from tools.rig.wear import written_in_a_day_mb

Comparison = tuple[str, str]  # bmsd's figures, and the peer's

SETTLE_S = 1.5  # longer than the publishing interval
DIP_TOLERANCE_V = 0.02
STARTS = 5
LIBRARIES = (
    "import sys; sys.modules.update(asammdf=None, rich=None)\n"
    "import aiohttp.web, aiomqtt, can, cantools, numpy, pydantic.main, serial, sqlite3, structlog, yaml"
)
BARE_READER = """
import contextlib, sys, can, cantools
decoders = {message.frame_id: message.decode for message in cantools.database.load_file(sys.argv[1]).messages}
bus = can.Bus(interface="slcan", channel=sys.argv[2], sleep_after_open=0)
print(flush=True)
while True:
    with contextlib.suppress(Exception):  # a frame that was cut short, because this reader fell behind
        frame = bus.recv()
        if frame.arbitration_id in decoders:
            decoders[frame.arbitration_id](frame.data)
"""

_noise = random.Random(0)


def _sample(temperature_c: float = 20.0) -> Sample:
    return Sample(0.0, _noise.gauss(12.55, 0.003), _noise.gauss(-8, 0.1), temperature_c)


def _share_of_core(pid: int, traffic: Traffic, frames: Sequence[Timed]) -> str:
    before_s, started_s = cpu_s(pid), time.monotonic()
    traffic.play(frames)
    return f"{(cpu_s(pid) - before_s) / (time.monotonic() - started_s):.0%} of a core"


def _throughput(rig: Bench, traffic: Traffic, frames: Sequence[Timed], samples: int) -> Comparison:
    rig.daemon.start()
    rig.subscriber.wait_for_status("status", "online")
    load = _share_of_core(rig.daemon.process.pid, traffic, frames)
    time.sleep(SETTLE_S)
    taken = sum(rig.subscriber.heard(f"{name}/state")[-1]["samples"] for name in rig.daemon.config["strings"])
    rig.daemon.stop()
    command = [sys.executable, "-c", BARE_READER, str(traffic.dbc), str(traffic.cable.path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as peer:
        peer.stdout and peer.stdout.readline()
        peer_load = _share_of_core(peer.pid, traffic, frames[: len(frames) // 4])
        peer.kill()
    return (
        f"{load}; {samples - taken} of {samples:,} samples lost",
        f"python-can and cantools alone: {peer_load}",
    )


def strings(rig: Bench, seconds: int) -> Comparison:
    """100 strings at 10 Hz"""
    traffic = Traffic(rig, 100)
    for n in range(100):
        rig.daemon.add_string(f"s{n}", traffic.source(n))
    frames = [(ms / 1000, traffic.frame(_sample(), ms % 100)) for ms in range(1000 * seconds)]
    return _throughput(rig, traffic, frames, len(frames))


def packs(rig: Bench, seconds: int) -> Comparison:
    """a bank of 20 packs of 16 cells, each polled once a second on a port of its own"""
    ports = [JbdBms(rig.folder / f"bms{n}", seed=n) for n in range(20)]
    for n, port in enumerate(ports):
        rig.resources.callback(port.close)
        port.plug_in()
        rig.daemon.add_string(f"p{n}", port.source, battery=BATTERY)
    rig.daemon.config["banks"] = {"bank": {"strings": list(rig.daemon.config["strings"])}}
    rig.daemon.start()
    for span_s in (3 * SETTLE_S, seconds):  # the first is for the start and Home Assistant's discovery
        before_s, started_s = cpu_s(rig.daemon.process.pid), time.monotonic()
        while time.monotonic() < started_s + span_s:
            for port in select.select(ports, [], [], 0.1)[0]:
                port.answer()
    share = (cpu_s(rig.daemon.process.pid) - before_s) / (time.monotonic() - started_s)
    fewest = min(rig.subscriber.heard(f"p{n}/state")[-1]["samples"] for n in range(len(ports)))
    return f"{share:.1%} of a core; at least {fewest} samples of each", "none"


def bus(rig: Bench, seconds: int) -> Comparison:
    """4,000 frames/s, one 100 Hz battery"""
    traffic = Traffic(rig)
    rig.daemon.add_string("starter", traffic.source(), stop_start={})
    others = [traffic.frame(_sample(), n) for n in range(1, 40)]
    frames = [
        (n / 4000, others[n % 40 - 1] if n % 40 else traffic.frame(_sample())) for n in range(4000 * seconds)
    ]
    return _throughput(rig, traffic, frames, 100 * seconds)


def kilohertz(rig: Bench, seconds: int) -> Comparison:
    """one simulated car at 1 kHz"""
    traffic = Traffic(rig)
    rig.daemon.add_string("starter", traffic.source(), stop_start={})
    car = Car(spec=CarSpec(step_s=0.001, crank_step_s=0.001, parked_s=1, moving_s=(2, 3), standing_s=(1, 2)))
    sensor, always = Sensor(SensorSpec(0.001, engine_signal=True)), Verdict(True, True, False, (), 3.0)
    frames: list[Timed] = []
    running_ms = 0
    while len(frames) < 1000 * seconds or running_ms < 1000:  # a crank is reported once the engine runs
        if sample := sensor.measure(car.step(always)):
            frames.append((sample.time_s, traffic.frame(sample)))
            running_ms = running_ms + 1 if sample.engine_running else 0
    figures, peer = _throughput(rig, traffic, frames, len(frames))
    dips_v = [
        event["measured_voltage_v"] for event in rig.subscriber.heard("starter/event") if event["dip_seen"]
    ]
    seen = sum(
        abs(dip_v - start.lowest_v) < DIP_TOLERANCE_V
        for dip_v, start in zip(dips_v, car.starts, strict=False)
    )
    return f"{figures}; {seen} of {len(car.starts)} dips seen", peer


def _percentiles(delays_s: Sequence[float]) -> str:
    cuts_ms = [1000 * cut for cut in statistics.quantiles(delays_s, n=100, method="inclusive")]
    return f"median {cuts_ms[49]:.1f} ms, 99 % within {cuts_ms[98]:.1f} ms"


def latency(rig: Bench, seconds: int) -> Comparison:
    """frame to changed verdict at the subscriber"""
    traffic, subscriber = Traffic(rig), rig.subscriber
    rig.daemon.add_string("starter", traffic.source(), stop_start={})
    rig.daemon.start()
    subscriber.wait_for_status("status", "online")
    run = 7  # frames at 100 Hz, after which the battery turns too hot or back; not in step with any timer
    frames = [(n / 100, traffic.frame(_sample(70.0 if n // run % 2 else 20.0))) for n in range(100 * seconds)]
    changed_s = traffic.play(frames)[run::run]
    time.sleep(SETTLE_S)
    heard_s: list[float] = []
    for message in subscriber.received("starter/crank"):
        if ("too_hot" in json.loads(message.payload)["reasons"]) != len(heard_s) % 2:
            heard_s.append(message.timestamp)
    if len(heard_s) != len(changed_s):
        return f"only {len(heard_s)} of {len(changed_s)} changes were heard", ""
    sent_s = []
    for _ in range(len(changed_s) // 4):
        sent_s.append(time.monotonic())
        subscriber.publish("peer", {})
        time.sleep(run / 100)
    delays_s = [heard - changed for heard, changed in zip(heard_s, changed_s, strict=True)]
    peer_s = [
        message.timestamp - sent for message, sent in zip(subscriber.received("peer"), sent_s, strict=False)
    ]
    return f"{_percentiles(delays_s)} ({len(delays_s)} changes)", f"the broker alone: {_percentiles(peer_s)}"


def _peak_mb(status: str) -> str:
    return f"{int(re.findall(r'VmHWM:[^0-9]*([0-9]+)', status)[0]) * 1024 / 1e6:.1f} MB"


def memory(rig: Bench, seconds: int) -> Comparison:
    """peak resident memory, one string, dashboard in use"""
    traffic = Traffic(rig)
    rig.daemon.add_string("starter", traffic.source(), stop_start={})
    rig.daemon.config["http"] = {"port": 0}
    rig.daemon.start()
    url = rig.daemon.wait_for_log("serving the dashboard")["url"]
    for _ in range(seconds):
        traffic.play([(n / 100, traffic.frame(_sample())) for n in range(100)])
        for page in ("", "api/state", "api/history/starter", "metrics"):
            urllib.request.urlopen(url + page).close()
    peer = subprocess.check_output(
        [sys.executable, "-c", f"{LIBRARIES}; print(open('/proc/self/status').read())"], text=True
    )
    return _peak_mb(
        Path(f"/proc/{rig.daemon.process.pid}/status").read_text()
    ), f"its libraries alone: {_peak_mb(peer)}"


def start(rig: Bench, _seconds: int) -> Comparison:
    """start to first published state"""
    shunt = rig.resources.enter_context(contextlib.closing(Shunt(rig.folder / "shunt")))
    shunt.plug_in()
    rig.daemon.add_string("starter", shunt.source, stop_start={})
    rig.daemon.config["http"] = {"port": 0}
    own_s, peer_s = [], []
    for _ in range(STARTS):
        started_s, since = time.monotonic(), len(rig.subscriber.messages)
        rig.daemon.start()
        rig.subscriber.next("starter/state")
        own_s.append(rig.subscriber.received("starter/state", since)[0].timestamp - started_s)
        rig.daemon.stop()
        started_s = time.monotonic()
        subprocess.run([sys.executable, "-c", LIBRARIES], check=True)
        peer_s.append(time.monotonic() - started_s)
    figures = f"median {statistics.median(own_s):.2f} s, slowest of {STARTS} {max(own_s):.2f} s"
    return figures, f"importing its libraries: {statistics.median(peer_s):.2f} s"


def wear(rig: Bench, _seconds: int) -> Comparison:
    """bytes written in a simulated day at 1 Hz"""
    return _wear(rig, cells=False)


def cell_wear(rig: Bench, _seconds: int) -> Comparison:
    """bytes written in a simulated day at 1 Hz, with 16 cells"""
    return _wear(rig, cells=True)


def _wear(rig: Bench, *, cells: bool) -> Comparison:
    state_mb, history_mb, saves = written_in_a_day_mb(rig.folder, cells=cells)
    figures = (
        f"{state_mb + history_mb:.1f} MB: {state_mb:.1f} in {saves:,} saves, {history_mb:.1f} of history"
    )
    return figures, "none"


ROWS: dict[str, Callable[[Bench, int], Comparison]] = {
    row.__name__: row for row in (strings, packs, bus, kilohertz, latency, memory, start, wear, cell_wear)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)} (default: all)")
    parser.add_argument("--seconds", type=int, default=30, help="of traffic for each row")
    options = parser.parse_args()
    if unknown := set(options.rows) - ROWS.keys():
        parser.error(f"no such row: {', '.join(unknown)}")
    for name in options.rows or ROWS:
        with bench() as rig:
            figures, peer = ROWS[name](rig, options.seconds)
        print(f"{ROWS[name].__doc__}\n{format_table([('  bmsd', figures), ('  peer', peer)])}", flush=True)


if __name__ == "__main__":
    main()
