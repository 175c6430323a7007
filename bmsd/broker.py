"""How to reach an MQTT broker, and how to stay connected to it."""

import asyncio
import contextlib
import logging
import math
import os
import socket
import ssl
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated, Any, NoReturn, Self, TypeVar

import aiomqtt
from pydantic import Field, SecretStr, field_validator, model_validator

from bmsd.errors import InputError, cannot_read
from bmsd.pacing import Backoff
from bmsd.schema import FilePath, Settings, key_error

PLAIN_PORT = 1883
TLS_PORT = 8883
ANSWER_TIMEOUT_S = 5.0
KEEPALIVE_S = 10
FIRST_RETRY_S = 0.5
LAST_RETRY_S = 15.0
MAX_QUEUED_MESSAGES = 1000
MAX_CREDENTIAL_BYTES = 65_535  # the protocol's limit

_REFUSALS = ("Not authorized", "Bad user name or password")
_SYSTEM_CAS = ssl.get_default_verify_paths()  # noted now, as the daemon hides them while it loads aiohttp
_Result = TypeVar("_Result")
Receive = Callable[[str, bytes, bool], None]  # a message's topic, its payload, and whether it was retained

# The library would log every lost packet; callers report faults once, in plain words.
_SILENT = logging.Logger("mqtt", logging.CRITICAL + 1)


class TlsSettings(Settings):
    ca_file: FilePath | None = None  # the system's authorities when absent
    cert_file: FilePath | None = None
    key_file: FilePath | None = None

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise key_error("key_file", "needs cert_file, the client certificate that it belongs to")
        return self


class BrokerSettings(Settings):
    host: Annotated[str, Field(min_length=1, max_length=253)] = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65_535)] | None = None
    username: str | None = None
    username_file: FilePath | None = None
    username_env: str | None = None
    password: SecretStr | None = None
    password_file: FilePath | None = None
    password_env: str | None = None
    tls: TlsSettings | None = None

    @field_validator("host")
    @classmethod
    def _bare_host(cls, host: str) -> str:
        if "/" in host or "@" in host or host.count(":") == 1 or host.split() != [host]:
            raise ValueError(
                "must be a bare name or address; use the keys port, username and tls for the rest"
            )
        return host

    @field_validator("tls", mode="before")
    @classmethod
    def _tls_switch(cls, value: object) -> object:
        # A bare `tls:` asks for TLS too; it must never mean a password in the clear.
        return {} if value is True or value is None else None if value is False else value

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        usernames, passwords = (
            [key for key in (name, f"{name}_file", f"{name}_env") if getattr(self, key) is not None]
            for name in ("username", "password")
        )
        for given in (usernames, passwords):
            if len(given) > 1:
                raise key_error(given[1], f"cannot be given beside {given[0]}; keep one")
        if passwords and not usernames:
            raise key_error(passwords[0], "needs a username too")
        return self

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (TLS_PORT if self.tls else PLAIN_PORT)


class _Client(aiomqtt.Client):
    receive: Receive | None = None

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        # The original's queue overflows in a burst, and tells nobody.
        if self.receive:
            self.receive(message.topic, message.payload, bool(message.retain))
        else:
            super()._on_message(client, userdata, message)

    async def _wait_for(self, fut: Awaitable[_Result], timeout: float | None) -> _Result:  # noqa: ASYNC109
        # The original uses asyncio.wait_for, which can swallow a cancellation before Python 3.12.
        try:
            async with asyncio.timeout(timeout or self.timeout):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError("no answer in time") from None

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        # The original schedules a descriptor's number, which may be closed or reused when its turn comes.
        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:  # noqa: BLE001  # whoever uses the connection meets it
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def register() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(register)

    async def aclose(self) -> None:
        """Hang up without the protocol's farewell, which a frozen broker would never take."""
        await asyncio.sleep(0)  # lets the library register a reader that it has scheduled
        self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if not future.cancel() and not future.cancelled():
                future.exception()  # marks it as seen


async def stay_connected(
    settings: BrokerSettings,
    session: Callable[[aiomqtt.Client], Awaitable[None]],
    on_fault: Callable[[str | None], None],
    *,
    identifier: str | None = None,
    will: aiomqtt.Will | None = None,
    receive: Receive | None = None,
) -> NoReturn:
    """Run `session` on a new client for each connection, with back-off, until cancelled.

    `on_fault` gets each failure in plain words, and None on connecting. However a connection ends,
    the broker publishes the will. With `receive`, messages go straight to it and not to `client.messages`.
    """

    async def connect_once() -> float:
        """Say how long the connection lasted."""
        connected_at = math.inf
        try:
            async with contextlib.aclosing(await _new_client(settings, identifier, will)) as client:
                client.receive = receive
                await client.__aenter__()
                connected_at = time.monotonic()
                on_fault(None)
                await session(client)
        except* (aiomqtt.MqttError, InputError, UnicodeError) as errors:
            on_fault(_explain(errors.exceptions[0], settings))
        return max(time.monotonic() - connected_at, 0.0)

    backoff = Backoff(FIRST_RETRY_S, LAST_RETRY_S)
    while True:
        # A task of its own, or a cancellation that came with the broker's loss could be lost in it.
        attempt = asyncio.create_task(connect_once())
        try:
            await asyncio.wait([attempt])
        finally:
            attempt.cancel()
            await asyncio.wait([attempt])
        await asyncio.sleep(backoff.wait_s(attempt.result()))


async def round_trip(client: aiomqtt.Client) -> None:
    """Return once the broker has handled all that was sent before."""
    # Leaving a topic that we never joined changes nothing, but must be acknowledged.
    await client.unsubscribe("bmsd")


async def _new_client(settings: BrokerSettings, identifier: str | None, will: aiomqtt.Will | None) -> _Client:
    # Files are read at each attempt, so a mended password or a renewed certificate needs no restart.
    username, password, context = await asyncio.to_thread(read_secrets, settings)
    return _Client(
        *settings.address,
        username=username,
        password=password,
        tls_context=context,
        identifier=identifier,
        will=will,
        logger=_SILENT,
        timeout=ANSWER_TIMEOUT_S,
        keepalive=KEEPALIVE_S,
        max_queued_incoming_messages=MAX_QUEUED_MESSAGES,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


def read_secrets(settings: BrokerSettings) -> tuple[str | None, str | None, ssl.SSLContext | None]:
    """The user name, the password and the TLS context, or InputError."""
    password = settings.password.get_secret_value() if settings.password else None
    return (
        read_credential("username", settings.username, settings.username_file, settings.username_env),
        read_credential("password", password, settings.password_file, settings.password_env),
        _tls_context(settings.tls) if settings.tls else None,
    )


def read_credential(key: str, value: str | None, path: Path | None, variable: str | None) -> str | None:
    if variable is not None:
        value = os.environ.get(variable)
        if value is None:
            raise InputError(f"{key}_env names a variable that is not set; set it for the daemon")
    elif path is not None:
        value = _first_line(key, path)
    if value is not None and len(value.encode()) > MAX_CREDENTIAL_BYTES:
        raise InputError(f"the {key} is longer than the limit of {MAX_CREDENTIAL_BYTES:,} bytes")
    return value


def _first_line(key: str, path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(2 * MAX_CREDENTIAL_BYTES)
        text = raw.decode("utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except FileNotFoundError:  # the secret itself may have been written there
        raise InputError(f"{key}_file cannot be read: there is no such file; check the path") from None
    except OSError as error:
        raise InputError(cannot_read(path, error)) from None
    except UnicodeError:
        raise InputError(f"{path}: is not UTF-8 text; save the file as UTF-8") from None
    if not text.strip():
        raise InputError(f"{path}: is empty; write the value on its first line")
    return text.strip("\r\n").splitlines()[0]


def _tls_context(tls: TlsSettings) -> ssl.SSLContext:
    ca_file, ca_folder = (tls.ca_file, None) if tls.ca_file else (_SYSTEM_CAS.cafile, _SYSTEM_CAS.capath)
    try:
        context = ssl.create_default_context(cafile=ca_file, capath=ca_folder)
    except OSError as error:
        raise InputError(f"{ca_file}: {error.strerror}; ca_file must be a readable PEM file") from None
    # Python 3.13 demands extensions that the recipe in mosquitto's manual leaves out of an authority.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if tls.cert_file:
        try:
            # With no password given, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(tls.cert_file, tls.key_file, password="")
        except OSError as error:
            raise InputError(
                f"{tls.cert_file}: {error.strerror}; cert_file and key_file must be readable PEM files "
                "that belong together, the key without a passphrase"
            ) from None
    return context


def _explain(error: Exception, settings: BrokerSettings) -> str:
    host, port = settings.address
    if isinstance(error, InputError):
        return str(error)
    if any(refusal in str(error) for refusal in _REFUSALS):
        return f"the broker at {host}:{port} refused the login; check the username and password"
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        remedy = "check tls.ca_file, that the certificate names this host, and this machine's clock"
    elif settings.tls:
        remedy = "check that it runs, speaks TLS on this port, and accepts the client certificate"
    else:
        remedy = "check that it runs, and whether this port needs tls"
    return f"no connection to the broker at {host}:{port} ({error}); {remedy}"
