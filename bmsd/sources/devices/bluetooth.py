"""A battery with a Bluetooth BMS, through the drivers of aiobmsble."""

import pkgutil
import sys
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from statistics import fmean
from typing import Any

from pydantic import SecretStr, field_validator

from bmsd.schema import FilePath, unknown
from bmsd.sources.decoder import Decoder, Reading, cell_range, cell_voltages, probe_temperatures
from bmsd.sources.radio import BluetoothSource, lacking
from bmsd.sources.source import BMS_MEASURES

Values = Mapping[str, Any]
"""What aiobmsble has read, with nothing derived."""

_SUFFIX = "_bms"
_DUMMY = "dummy"  # makes its values up
_ON_THE_CELLS = ("GENERIC", "CELL", "CELL_MAX", "CELL_MIN")
_SCALE_C = (-40.0, 120.0)
_JBD_SCALE_C = (-30.0, 120.0)
_OVER_PACKS: dict[str, Callable[[list[float]], float]] = {
    "voltage": fmean,
    "current": sum,
    "battery_level": fmean,
    "cycles": max,
}


def makes() -> list[str]:
    """The names of aiobmsble's drivers; none if it is not installed."""
    spec = find_spec("aiobmsble")
    folders = [f"{folder}/bms" for folder in spec.submodule_search_locations or ()] if spec else []
    names = [module.name for module in pkgutil.iter_modules(folders) if module.name.endswith(_SUFFIX)]
    return [make for name in names if (make := name.removesuffix(_SUFFIX)) != _DUMMY]


async def driver_of(make: str) -> Any:
    from aiobmsble.utils import bms_cls

    return await bms_cls(make + _SUFFIX)


async def identify(address: str, advert: Any) -> str | None:
    """The make that an advertisement belongs to."""
    from aiobmsble.utils import bms_identify

    driver = await bms_identify(advert, address)
    make = driver.get_bms_module().rpartition(".")[2].removesuffix(_SUFFIX) if driver else _DUMMY
    return None if make == _DUMMY else make


def unavailable() -> str | None:
    if sys.version_info < (3, 12):
        return "`bluetooth` needs Python 3.12 or later, and this is 3.11; see docs/bluetooth.md"
    return lacking("bleak", "aiobmsble")


class BmsDecoder(Decoder):
    def __init__(self) -> None:
        self._cell_count = 0  # of the last whole list

    def decode(self, make: str, values: Values) -> Reading:
        packs: Sequence[Values] = values.get("packs") or ()
        whole = {
            key: combine([pack[key] for pack in packs])
            for key, combine in _OVER_PACKS.items()
            if packs and all(key in pack for pack in packs)
        } | dict(values)
        reading = self._cells([values] if values.get("cell_voltages") else packs, whole.get("voltage"))
        voltage_v = whole.get("voltage", round(sum(reading["cells_v"]), 3))
        if not voltage_v:
            self.bad_frames += 1
            return {}
        probes = values.get("temp_values") or [each for pack in packs for each in pack.get("temp_values", ())]
        probes_c = [probe.value for probe in probes if probe.type.name in _ON_THE_CELLS]
        if not probes_c and "temperature" in values:
            probes_c = [values["temperature"]]
        level = whole.get("battery_level")
        problems = [values[key] for key in ("problem_code", "problem") if key in values]
        return {
            **reading,
            **probe_temperatures(probes_c, _JBD_SCALE_C if make == "jbd" else _SCALE_C),
            "voltage_v": voltage_v,
            "current_a": whole.get("current"),
            "device_soc": level / 100 if level is not None and 0 <= level <= 100 else None,
            "device_capacity_ah": whole.get("design_capacity") or None,
            "device_cycles": whole.get("cycles"),
            "charge_enabled": values.get("chrg_mosfet"),
            "discharge_enabled": values.get("dischrg_mosfet"),
            "protections": ("bms_problem",) * any(problems) if problems else None,
        }

    def _cells(self, packs: Sequence[Values], voltage_v: float | None) -> Reading:
        """The library leaves out a cell at 0 V, so a short list would give later cells the wrong numbers."""
        cells_v = [cell_v for pack in packs for cell_v in pack.get("cell_voltages", ())]
        self.warning = None
        if len(packs) != 1 or not cells_v:
            return {"cells_v": ()} | cell_range(cells_v)
        count = packs[0].get("cell_count") or self._cell_count
        in_series = count if voltage_v is None else round(voltage_v / fmean(cells_v))
        if len(cells_v) < count and len(cells_v) < max(in_series, self._cell_count):
            self.warning = f"the BMS gives {len(cells_v)} of {count} cells; check its sense leads"
            return {"cells_v": (), "cell_min_v": None, "cell_max_v": max(cells_v)}
        if voltage_v and len(cells_v) >= 2 * in_series:  # several packs in one list
            return {"cells_v": ()} | cell_range(cells_v)
        self._cell_count = len(cells_v)
        return cell_voltages(cells_v)


class Bluetooth(BluetoothSource):
    """A battery with a Bluetooth BMS, of some 50 makes. Needs Python 3.12."""

    MEASURES = BMS_MEASURES
    PERIOD_S = 2.0
    SECRET = "password"

    make: str | None = None
    password: SecretStr | None = None
    password_file: FilePath | None = None
    password_env: str | None = None

    @field_validator("make")
    @classmethod
    def _check_make(cls, make: str | None) -> str | None:
        if make is not None and (known := makes()) and make not in known:
            raise ValueError(unknown("make", make, known))
        return make

    def unavailable(self) -> str | None:
        return unavailable()

    def decoder(self) -> BmsDecoder:
        return BmsDecoder()
