"""Where results go: MQTT, HTTP, CAN and the history, as far as the config asks for them."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import structlog

from bmsd.config import Config
from bmsd.daemon.tasks import Tasks
from bmsd.daemon.unused_imports import import_without_certificates
from bmsd.errors import BmsdError
from bmsd.monitor import Monitor
from bmsd.outputs.commands import CommandHandler
from bmsd.outputs.mqtt import MqttOutput
from bmsd.outputs.settings import HttpSettings
from bmsd.records import Snapshot
from bmsd.store.history import History

if TYPE_CHECKING:
    from bmsd.daemon.verdict_sender import VerdictSender

HTTP_RETRY_S = 2.0

_log = structlog.get_logger()


class Outputs:
    """None of the methods that a sample passes through waits for anything."""

    def __init__(
        self,
        config: Config,
        tasks: Tasks,
        snapshots: Callable[[], Sequence[Snapshot]],
        handle_command: CommandHandler,
    ) -> None:
        self.history = History(config.state_dir, config.history)
        self.dashboard_url: str | None = None
        self._config = config
        self._tasks = tasks
        self._snapshots = snapshots
        self._handle_command = handle_command
        self._mqtt = self._new_mqtt()
        self._http_fault: str | None = None
        self._senders: dict[str, VerdictSender] = {}
        self._monitors: dict[str, Monitor] = {}

    @property
    def faults(self) -> list[str]:
        faults = (self._mqtt and self._mqtt.fault, self._http_fault, self.history.fault)
        return [fault for fault in (*faults, *(each.fault for each in self._senders.values())) if fault]

    def start(self) -> None:
        self._tasks.start("history", self.history.run())
        self._start_mqtt()
        self._start_http()
        self._start_senders()
        self._tell_link()

    async def reconfigure(self, config: Config) -> None:
        """Restart those whose settings have changed."""
        old, self._config = self._config, config
        if (config.node, config.mqtt) != (old.node, old.mqtt):
            await self._tasks.stop("mqtt")
            self._mqtt = self._new_mqtt()
            self._start_mqtt()
        if config.history != old.history:
            await self._tasks.stop("history")
            self.history = History(config.state_dir, config.history)
            self._tasks.start("history", self.history.run())
        if (config.node, config.http, config.history) != (old.node, old.http, old.history):
            await self._tasks.stop("http")
            self._start_http()
        frames = {name: string.verdict_frame for name, string in config.strings.items()}
        await self._stop_senders(
            [n for n, sender in self._senders.items() if sender.settings != frames.get(n)]
        )
        self._monitors = {name: monitor for name, monitor in self._monitors.items() if name in frames}
        self._start_senders()
        self._tell_link()
        self.refresh()

    async def stop(self) -> None:
        await self._stop_senders(list(self._senders))
        await self._tasks.stop("mqtt", "http", "history")

    def record(self, name: str, monitor: Monitor) -> None:
        """Pass on what an accepted sample has brought."""
        self.offer_verdict(name, monitor)
        if monitor.sample is not None:
            # A crank is kept sample by sample, so that a replay of the export learns what the daemon did.
            cranking = monitor.verdict is not None and "cranking" in monitor.verdict.reasons
            self.history.add(name, monitor.sample, monitor.estimate, monitor.soh, alone=cranking)
        for crank in monitor.take_cranks():
            self.history.add_crank(name, crank)
            if self._mqtt:
                self._mqtt.add_crank(name, crank)

    def offer_verdict(self, name: str, monitor: Monitor) -> None:
        self._monitors[name] = monitor
        if self._mqtt and monitor.verdict:
            self._mqtt.offer_verdict(name, monitor.verdict)

    def mark_stale(self, name: str, monitor: Monitor) -> None:
        self.offer_verdict(name, monitor)
        self.history.mark_gap(name)
        self.refresh()

    def refresh(self) -> None:
        if self._mqtt:
            self._mqtt.refresh()

    def _new_mqtt(self) -> MqttOutput | None:
        config = self._config
        if config.mqtt is None:
            return None
        return MqttOutput(config.mqtt, config.node, self._snapshots, self._handle_command)

    def _start_mqtt(self) -> None:
        if self._mqtt:
            self._tasks.start("mqtt", self._mqtt.run())
        else:
            _log.info("nothing is published, as the config has no mqtt section")

    def _start_senders(self) -> None:
        for name, string in self._config.strings.items():
            if string.verdict_frame and name not in self._senders:
                from bmsd.daemon.verdict_sender import VerdictSender  # python-can is slow to import

                self._senders[name] = VerdictSender(name, string.verdict_frame, partial(self._monitor, name))
                self._tasks.start(f"verdict frame of {name}", self._senders[name].run())

    async def _stop_senders(self, names: list[str]) -> None:
        await self._tasks.stop(*(f"verdict frame of {name}" for name in names))
        for name in names:
            del self._senders[name]

    def _monitor(self, name: str) -> Monitor | None:
        return self._monitors.get(name)

    def _tell_link(self) -> None:
        if self._mqtt:
            self._mqtt.set_link(self._config.http.link() if self._config.http else None)

    def _start_http(self) -> None:
        if self._config.http:
            self._tasks.start("http", self._serve_http(self._config.http))

    async def _serve_http(self, settings: HttpSettings) -> None:
        """Serve until cancelled. A port that is busy, or an address that is not up yet, is tried again."""
        # aiohttp takes seconds to import on a small machine, and the first samples should not wait.
        module = await asyncio.to_thread(import_without_certificates, "bmsd.outputs.http")
        server = module.HttpOutput(
            settings,
            self._config.node,
            self._snapshots,
            self.history.read,
            self._handle_command,
            self.history.read_diary,
        )
        for warning in settings.warnings():
            _log.warning(warning)
        try:
            while not server.url:
                try:
                    await server.start()
                except BmsdError as error:
                    if str(error) != self._http_fault:
                        _log.error("no dashboard; retrying", reason=str(error))
                    self._http_fault = str(error)
                    await asyncio.sleep(HTTP_RETRY_S)
            self._http_fault, self.dashboard_url = None, server.url
            _log.info("serving the dashboard", url=server.url)
            await asyncio.Event().wait()
        finally:
            self._http_fault = self.dashboard_url = None
            await server.stop()
