"""Plays a log once. Its samples keep the log's own times, so the speed does not change the result."""

import asyncio
import time
from collections.abc import Callable
from itertools import islice
from typing import TYPE_CHECKING, Any

import structlog

from bmsd.errors import InputError
from bmsd.records import Sample
from bmsd.sources.decoder import Decoder
from bmsd.sources.devices.file import File
from bmsd.sources.links.base import Clock, Link, reason
from bmsd.sources.preference import rank
from bmsd.sources.source import QUANTITIES, correct

if TYPE_CHECKING:
    from bmsd.tables.log import LogReader

_ROWS_A_READ = 200

_log = structlog.get_logger()


class FileLink(Link[Decoder]):
    def __init__(self, source: File, emit: Callable[[Sample], None], clock: Clock) -> None:
        super().__init__(clock)
        self.period_s = source.usual_period_s()
        self._source = source
        self._emit = emit
        self._corrections = source.corrections()
        self._quantities = [name for measure in rank([source]) for name in QUANTITIES[measure]]
        self._last_s: float | None = None

    def explain(self, error: Exception) -> str:
        return str(error) if isinstance(error, InputError) else f"{self._source.path}: {reason(error)}"

    async def serve(self) -> None:
        from bmsd.tables.log import LogReader  # large, and few daemons play a log

        reader = LogReader(self._source.path, self._source.log, need_current=False)
        try:
            await self._play(reader)
            ending = f"{self._source.path}: the log has ended; restart to play it again"
        except (InputError, OSError) as error:
            if self._last_s is None:
                raise
            ending = self.explain(error)  # playing it again would count its charge twice
        except Exception as error:  # noqa: BLE001  # likewise, and the file is not to blame
            _log.exception("the log reader has a bug; please report this", source=self._source.place())
            ending = f"the log reader has a bug ({type(error).__name__}); please report the log"
            self.tried.set()
        self.bad_frames = reader.skipped_rows
        self.fault = ". ".join([ending, *reader.warnings])
        await asyncio.Future()

    async def _play(self, reader: "LogReader") -> None:
        rows = iter(reader)
        due_s = None
        while batch := await asyncio.to_thread(lambda: list(islice(rows, _ROWS_A_READ))):
            self.opened()
            due_s = due_s or time.monotonic()
            for sample, _ in batch:
                if self._last_s is not None and not sample.gap:
                    wait_s = max(sample.time_s - self._last_s, 0.0) / self._source.speed
                    self.period_s = max(wait_s, self._source.usual_period_s())
                    due_s += wait_s
                await asyncio.sleep(due_s - time.monotonic())
                self._last_s = sample.time_s
                self._emit(self._corrected(sample))

    def _corrected(self, sample: Sample) -> Sample:
        values: dict[str, Any] = {"current_a": None}
        values |= {name: getattr(sample, name) for name in self._quantities}
        correct(values, self._corrections)
        return Sample(sample.time_s, **values, gap=sample.gap)
