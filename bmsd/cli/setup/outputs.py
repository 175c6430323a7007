"""The questions about the broker and the dashboard."""

import asyncio
import socket

from bmsd.background import in_background
from bmsd.broker import BrokerSettings, stay_connected
from bmsd.cli.setup.interview import Interview, Section, say
from bmsd.outputs.settings import HttpSettings, MqttSettings

OFF = "none"
INTERVAL_S = 10  # Home Assistant records every change, and once a second fills its database


def mqtt(interview: Interview, *, guided: bool) -> Section | None:
    """Whoever is asked learns whether the broker answers; whoever is guided may then try again."""
    default = "127.0.0.1"
    while section := interview.get("mqtt", f"MQTT broker (HOST, HOST:PORT or {OFF})", _broker, default):
        if not interview.asking:
            break
        if username := interview.ask("Its user name (if it needs one)", str, ""):
            section |= {"username": username, "password": interview.secret("Password")}
        fault = asyncio.run(_try(MqttSettings.model_validate(section)))
        say(f"  {fault or 'The broker answers.'}")
        if not (fault and guided) or interview.confirm("Keep it, and let bmsd connect when it can", False):
            break
        interview.options.mqtt, default = None, OFF
    return section and section | {"interval_s": INTERVAL_S}


def _broker(text: str) -> Section | None:
    if text.lower() == OFF:
        return None
    host, port = text.split(":") if text.count(":") == 1 and "/" not in text else (text, None)
    host, number = MqttSettings.model_validate({"host": host, "port": port}).address
    return {"host": host, "port": number}


async def _try(settings: BrokerSettings) -> str | None:
    """Log in and leave, publishing nothing."""
    outcomes: asyncio.Queue[str | None] = asyncio.Queue()
    async with in_background(stay_connected(settings, lambda _: asyncio.Future(), outcomes.put_nowait)):
        return await outcomes.get()


def http(interview: Interview) -> Section | None:
    section = interview.get("http_port", f"Port for the dashboard (or {OFF})", _dashboard, "8080")
    if section is None:
        return None
    section["allowed_hosts"] = _own_names()
    question = "Open it to your phone, and to all else on this network"
    if interview.options.open_dashboard or (interview.asking and interview.confirm(question, False)):
        section["host"] = "0.0.0.0"
        if interview.asking and (password := interview.secret("A password for it (or nothing)")):
            section["password"] = password
    return section


def _dashboard(text: str) -> Section | None:
    return None if text.lower() == OFF else {"port": HttpSettings.model_validate({"port": text}).port}


def _own_names() -> list[str]:
    name = socket.gethostname().lower()
    short = name.partition(".")[0]
    names = list(dict.fromkeys((f"{short}.local", short, name)))
    try:
        HttpSettings.model_validate({"allowed_hosts": names})
    except ValueError:
        return []  # addresses always work
    return names
