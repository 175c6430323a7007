"""A log, played as if it were live."""

from pathlib import Path

from pydantic import field_validator

from bmsd.errors import cannot_read
from bmsd.schema import FilePath, Positive
from bmsd.sources.source import Source
from bmsd.tables.options import LogOptions


class File(Source):
    """A log, played at a chosen speed."""

    MEASURES = (*Source.MEASURES, "min_voltage", "engine", "ignition")

    path: FilePath
    speed: Positive = 1.0
    log: LogOptions = LogOptions()

    @field_validator("path")
    @classmethod
    def _exists(cls, path: Path) -> Path:
        try:
            path.stat()
        except OSError as error:
            raise ValueError(cannot_read(path, error)) from None
        return path

    def usual_period_s(self) -> float:
        return super().usual_period_s() / self.speed

    def place(self) -> str:
        return str(self.path)
