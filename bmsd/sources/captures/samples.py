"""Runs a capture through a device's decoder, as the daemon would run the live wire."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from bmsd.errors import InputError
from bmsd.records import Sample
from bmsd.sources.captures.capture import Capture
from bmsd.sources.decoder import CanDecoder, Reading, SerialDecoder
from bmsd.sources.listener import Listener, candidates
from bmsd.sources.source import CanSource, SerialSource, Source
from bmsd.units import DAY_S

_NEAR_MIDNIGHT_S = 3600
_REORDERING_S = 1.0  # loggers with several channels write frames a little out of order
_GUESS_FRAMES, _GUESS_CHUNKS = 20_000, 1

_Readings = Iterator[tuple[float | None, Reading]]


class _Timeline:
    """A capture's times, made to run forwards; nominal where it has none."""

    def __init__(self, source: Source) -> None:
        self.steps_back = 0
        self.nominal = False
        self._period_s = source.usual_period_s()
        by_current = source.PACED_BY_CURRENT or "voltage" not in (source.use or source.measures())
        self.pace = "current_a" if by_current else "voltage_v"
        self._shift_s = 0.0
        self._last_s: float | None = None

    def place(self, stamp_s: float | None, reading: Reading) -> float:
        last_s = self._last_s
        if stamp_s is None or not math.isfinite(stamp_s):
            self.nominal = True
            if self.pace in reading:
                self._last_s = 0.0 if last_s is None else last_s + self._period_s
            return self._last_s or 0.0
        back_s = 0.0 if last_s is None else last_s - stamp_s - self._shift_s
        if abs(back_s - DAY_S) < _NEAR_MIDNIGHT_S and stamp_s < _NEAR_MIDNIGHT_S:
            self._shift_s += DAY_S
        elif back_s > _REORDERING_S:
            self._shift_s += back_s + self._period_s
            self.steps_back += 1
        self._last_s = stamp_s + self._shift_s
        return self._last_s


class Decoding:
    """One pass of a source over a capture."""

    def __init__(self, capture: Capture, source: Source, notes: Iterable[str] = ()) -> None:
        self._capture = capture
        self._listener = Listener(source)
        self._timeline = _Timeline(source)
        self._notes = list(notes)
        self._quantities: set[str] = set()
        self._channels: dict[int, set[str | None]] = defaultdict(set)  # by frame id
        self._unpaired = 0

    def samples(self) -> Iterator[Sample]:
        """Raise InputError before the first sample if there is none, even with better settings."""
        samples = self._run()
        if first := next(samples, None):
            return chain([first], samples)
        source = self._listener.source
        if better := self._listener.better_source():
            self._notes.append(f"nothing fits the default settings; used {self._suggestion()}")
        elif self._quantities & {"voltage_v", "current_a"} and source.use is None:
            lacking = "current" if "voltage_v" in self._quantities else "voltage"
            better = source.model_copy(update={"use": tuple(m for m in source.measures() if m != lacking)})
            self._notes.append(f"has no {lacking} to go with its other readings")
        else:
            raise InputError(f"{self._capture.path}: holds no samples from {source.device}; {self._remedy()}")
        self._listener, self._timeline = Listener(better), _Timeline(better)
        return self.samples()

    def warnings(self) -> list[str]:
        """What a user should know, once the samples have been read."""
        decoder, source = self._listener.feed.decoder, self._listener.source
        found = [*self._notes, *self._capture.warnings]
        if self._timeline.nominal:
            found.append(f"has no clock; samples are {source.usual_period_s():g} s apart (--set period_s=S)")
        if self._timeline.steps_back:
            found.append(f"its clock steps back {self._timeline.steps_back} time(s); the parts were joined")
        if mixed := next((each for each in self._channels.values() if len(each) > 1), None):
            found.append(
                f"has the same frames on channels {' and '.join(sorted(map(str, mixed)))}, all used; "
                "if they are different batteries, keep only one channel's lines"
            )
        if self._unpaired > 0:
            found.append(
                f"left out {self._unpaired:,} reading(s) with no recent voltage or current to go with them; "
                "for a slow device, --set period_s=S"
            )
        if damaged := decoder.bad_frames - decoder.out_of_range:
            found.append(f"skipped {damaged:,} damaged frame(s) or value(s)")
        if decoder.out_of_range:
            found.append(
                f"left out {decoder.out_of_range:,} value(s) outside their signal's range; "
                "if the range is wrong, --set check_ranges=false"
            )
        if decoder.suggest():
            found.append(f"most of it fits {self._suggestion()}")
        return [f"{self._capture.path}: {text}" for text in (*found, decoder.warning) if text]

    def _readings(self, decoder: CanDecoder | SerialDecoder, *, glance: bool) -> _Readings:
        if isinstance(decoder, SerialDecoder):
            for chunk in islice(self._capture.chunks(), _GUESS_CHUNKS if glance else None):
                yield from ((reading.pop("time_s", None), reading) for reading in decoder.feed(chunk))
            yield from ((reading.pop("time_s", None), reading) for reading in decoder.finish())
            return
        for frame in islice(self._capture.frames(), _GUESS_FRAMES if glance else None):
            if decoder.wants(frame.frame_id) and (reading := decoder.decode(frame.frame_id, frame.data)):
                self._channels[frame.frame_id].add(frame.channel)
                yield frame.time_s, reading

    def _run(self, *, glance: bool = False) -> Iterator[Sample]:
        listener, timeline = self._listener, self._timeline
        joins = made = due = 0
        for stamp_s, reading in self._readings(listener.feed.decoder, glance=glance):
            # Until the first sample, it is usual that one half of a pair is missing.
            due = due + (reading.get(timeline.pace) is not None) if made else 1
            self._quantities.update(name for name, value in reading.items() if value is not None)
            listener.feed.deliver(timeline.place(stamp_s, reading), reading)
            for sample in listener.take():
                yield sample._replace(gap=True) if timeline.steps_back > joins else sample
                joins, made = timeline.steps_back, made + 1
        listener.combiner.flush()
        last = listener.take()
        self._unpaired = due - made - len(last)
        yield from last

    def _suggestion(self) -> str:
        return " ".join(
            f"--set {key}={value}" for key, value in self._listener.feed.decoder.suggest().items()
        )

    def _remedy(self) -> str:
        if self._suggestion():
            return f"try {self._suggestion()}"
        if self._capture.warnings:
            return f"it {self._capture.warnings[0]}"
        if warning := self._listener.feed.decoder.warning:
            return str(warning)
        for source in (*candidates(CanSource, {}), *candidates(SerialSource, {})):
            if source.device != self._listener.source.device and Decoding(self._capture, source)._fits():
                return f"it looks like --device {source.device}"
        remedy = "check --device and --set, and the speed that it was recorded at"
        if isinstance(self._listener.source, SerialSource):
            remedy += "; it must hold the port's own bytes, not hex text or a terminal's copy"
        return remedy

    def _fits(self) -> bool:
        try:
            count = sum(1 for _ in self._run(glance=True))
        except Exception:  # noqa: BLE001  # a bug in a decoder that was not asked for must not hide the remedy
            return False
        return count > 0 and self._listener.recognises()
