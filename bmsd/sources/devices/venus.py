"""A battery on the broker of Victron's Venus OS, as victronenergy/dbus-flashmq describes it."""

import math
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from bmsd.sources.decoder import Reading
from bmsd.sources.devices.named_values import look_up, parse_json
from bmsd.sources.on_change import ONLINE
from bmsd.sources.source import BMS_MEASURES
from bmsd.sources.topics import TopicDecoder, TopicSource

_VOLTAGE = "Dc/0/Voltage"
_PATHS = {
    _VOLTAGE: "voltage_v",
    "Dc/0/Current": "current_a",
    "Dc/0/Temperature": "temperature_c",
    "Soc": "device_soc",
    "System/MinCellVoltage": "cell_min_v",
    "System/MaxCellVoltage": "cell_max_v",
    "Io/AllowToCharge": "charge_enabled",
    "Io/AllowToDischarge": "discharge_enabled",
    "Info/MaxChargeCurrent": "charge_limit_a",
    "Info/MaxDischargeCurrent": "discharge_limit_a",
    "History/ChargeCycles": "device_cycles",
}
_CONNECTED = "Connected"
_SERIAL, _HEARTBEAT, _COMPLETE = "system/0/Serial", "heartbeat", "full_publish_completed"
_ONLY_CHANGES = b'{"keepalive-options": ["suppress-republish"]}'
_MAX_REMEMBERED = 64  # GX devices, and batteries


def _number(payload: bytes) -> float | None:
    """Raise ValueError unless the payload holds a number or null."""
    value = look_up(parse_json(payload.decode()), "value")
    if value is not None and not (isinstance(value, int | float) and math.isfinite(value)):
        raise ValueError("not a number")
    return value


class _Decoder(TopicDecoder):
    def __init__(self, source: "Venus") -> None:
        portal, instance = source.portal_id or "+", "+" if source.instance is None else source.instance
        paths = [f"battery/{instance}/{path}" for path in (*_PATHS, _CONNECTED)]
        self.topics = {f"N/{portal}/{path}" for path in (_SERIAL, _HEARTBEAT, _COMPLETE, *paths)}
        self._portal = source.portal_id
        self._followed = None if source.instance is None else str(source.instance)
        self.restart()

    def restart(self) -> None:
        self._portals: set[str] = set()
        self._batteries: dict[str, Reading] = {}  # the latest values, by instance
        self._answered = self._awake = False  # ever, and since the last request
        self.has_request = True

    @property
    def warning(self) -> str | None:  # type: ignore[override]
        if self._portal is None and len(self._portals) > 1:
            return f"there are several GX devices; set `portal_id` to {' or '.join(sorted(self._portals))}"
        if self._followed is None and len(self._batteries) > 1:
            return f"Venus OS has several batteries; set `instance` to {' or '.join(sorted(self._batteries))}"
        if self._answered and self._followed not in self._batteries:
            return "Venus OS has no such battery; look in its device list, and check `instance`"
        return None

    def requests(self, *, renew: bool) -> Sequence[tuple[str, bytes]]:
        portal = self._portal or (min(self._portals) if len(self._portals) == 1 else None)
        asked, self.has_request = self.has_request, False
        if portal is None or not (asked or renew):
            return ()
        # Only a full answer brings the values that stand still.
        complete = not asked and self._awake and self._followed in self._batteries
        self._awake = False
        return [(f"R/{portal}/keepalive", _ONLY_CHANGES if complete else b"")]

    def recall(self, topic: str, payload: bytes) -> Reading:
        return self.decode(topic, payload) if topic.endswith(_SERIAL) else {}

    def decode(self, topic: str, payload: bytes) -> Reading:
        _, portal, path = topic.split("/", 2)
        if path == _SERIAL:
            if payload and portal not in self._portals and len(self._portals) < _MAX_REMEMBERED:
                self._portals.add(portal)
                self.has_request |= self._portal is None
            return {}
        if portal != self._portal and (self._portal or self._portals != {portal}):
            return {}
        self._portal = portal
        if path in (_HEARTBEAT, _COMPLETE):
            self._answered = self._awake = True
            return self._standing()
        _, instance, path = path.split("/", 2)
        try:
            return self._take(instance, path, payload)
        except ValueError:
            self.bad_frames += 1
            return {}

    def _standing(self) -> Reading:
        """A sign of life, or all that is known of a battery that has proved to be the only one."""
        if self._followed is None and len(self._batteries) == 1:
            [(self._followed, values)] = self._batteries.items()
            return dict(values) if values.get(_CONNECTED, True) else {}
        values = self._batteries.get(self._followed or "", {})
        return {_HEARTBEAT: True} if values and values.get(_CONNECTED, True) else {}

    def _take(self, instance: str, path: str, payload: bytes) -> Reading:
        gone: Reading = {ONLINE: False} if instance == self._followed else {}
        if not payload:
            self._batteries.pop(instance, None)
            return gone
        value = _number(payload)
        if instance not in self._batteries and len(self._batteries) >= _MAX_REMEMBERED:
            return {}
        values = self._batteries.setdefault(instance, {})
        if path == _CONNECTED:  # a driver that has lost its BMS leaves the last values standing
            was_connected, values[path] = values.get(path, True), value != 0
            if not values[path]:
                return gone
            return dict(values) if instance == self._followed and not was_connected else {}
        repeated = path == _VOLTAGE and _PATHS[path] in values  # so the first full answer is over
        reading = {_PATHS[path]: value / 100 if value and path == "Soc" else value}
        values |= reading
        if self._followed is None and repeated:
            return self._standing()
        return reading if instance == self._followed and values.get(_CONNECTED, True) else {}


class Venus(TopicSource):
    """A battery or shunt of a Victron GX device, through its MQTT broker."""

    MEASURES = BMS_MEASURES
    PERIOD_S = 3.0  # the heartbeat's
    IF_SILENT = "check that `broker` is the GX device, with MQTT switched on, and `portal_id` and `instance`"

    portal_id: Annotated[str, Field(pattern=r"^[0-9A-Za-z]{1,64}$")] | None = None
    instance: Annotated[int, Field(ge=0, le=65_535)] | None = None

    def sends_on_change(self) -> bool:
        return True

    def decoder(self) -> TopicDecoder:
        return _Decoder(self)

    def place(self) -> str:
        host = self.broker.host if self.broker else "the broker"
        return host if self.instance is None else f"{host}, instance {self.instance}"
