"""The daemon's side of MQTT."""

import asyncio
import logging
import os
from contextlib import suppress
from functools import partial
from typing import NoReturn

import aiomqtt

from ecu.core.hub import Hub
from ecu.links.mqtt import reports
from ecu.links.mqtt.commands import Commands
from ecu.links.mqtt.connection import Connection, stay_connected, together
from ecu.links.mqtt.failures import Denied
from ecu.links.mqtt.outbox import Outbox
from ecu.links.mqtt.payloads import MAX_COMMAND_BYTES, OFFLINE, ONLINE, Payload, World
from ecu.model.errors import Refused
from ecu.model.values import TICK_S, Snapshot

log = logging.getLogger(__name__)

_GOODBYE_S = 1.5
_REPEAT_S = 30.0  # of what the broker has denied, or cannot retain for those who subscribe later
_TELEMETRY_PER_WEAR = 10
_MAX_WAITING_COMMANDS = 32
_COMMANDS_PER_S = 50


class MqttLink:
    def __init__(self, hub: Hub) -> None:
        assert hub.config.mqtt is not None
        self._hub = hub
        self._config = hub.config.mqtt
        self._root = f"{self._config.prefix}/{hub.config.unit}"
        self._boot_id = os.urandom(8).hex()
        self._outbox = Outbox(hub.store, self._config.outbox_events)
        self._commands = Commands(hub, self._boot_id, self._config.command_max_age_s)
        self._shows_world = self._config.commands and hub.config.board.kind == "simulated"
        self._inbox: asyncio.Queue[tuple[bytes, bool]] = asyncio.Queue(_MAX_WAITING_COMMANDS)
        self._connection: Connection | None = None
        self._retained: dict[str, Payload] = {}  # as sent on this connection
        self._repeat_at_s = 0.0
        self._denied: dict[str, str] = {}  # the reason that was logged, by topic
        self._seen: Snapshot | None = None
        self._identity = reports.identity(hub.config, self._config)
        self._chips = hub.snapshot.identity  # outlasts the chipset's power
        self._news = asyncio.Event()
        self._changed = False
        self._leaving = False
        self._telemetry_due = False
        self._telemetry_at_s = 0.0
        self._telemetry_sent = 0
        self._telemetry_dropped = 0

    async def run(self) -> None:
        client_id = self._config.client_id or self._root.replace("/", "-").removeprefix("$")
        will = aiomqtt.Will(f"{self._root}/availability", OFFLINE, qos=1, retain=True)
        connecting = stay_connected(self._config, client_id, self._receive, self._session, will)
        work = asyncio.create_task(together(self._outbox.keep_storing(), connecting))
        self._leaving = False
        if self._seen is None:
            for earlier in self._hub.changes:  # the chipset starts to boot before the links exist
                self._note_changes(earlier)
        try:
            with self._hub.watching(self._look):
                await asyncio.shield(work)  # the goodbye still needs it
        finally:
            try:
                with suppress(TimeoutError, aiomqtt.MqttError):  # then the will speaks, and the outbox keeps the rest
                    async with asyncio.timeout(_GOODBYE_S):
                        await self._say_goodbye()
            finally:
                work.cancel()
                await asyncio.wait([work])

    def _note_changes(self, now: Snapshot) -> None:
        before, self._seen = self._seen, now
        if before is None or now.state is not before.state or now.faults != before.faults:
            for event in reports.events(before, now, self._boot_id):
                self._outbox.add(event)
            self._chips = now.identity or self._chips
            self._changed = True
            self._news.set()

    def _look(self, now: Snapshot) -> None:
        self._note_changes(now)
        if now.uptime_s >= self._telemetry_at_s - TICK_S / 2:
            late = now.uptime_s - self._telemetry_at_s > 2 * TICK_S
            self._telemetry_at_s = (now.uptime_s if late else self._telemetry_at_s) + self._config.telemetry_interval_s
            self._telemetry_dropped += self._telemetry_due
            self._telemetry_due = True
            self._news.set()
        self._hub.pace.need_tick(self._telemetry_at_s)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if self._config.commands and topic == f"{self._root}/command" and payload:  # an empty one clears a retained one
            with suppress(asyncio.QueueFull):  # a flood gets no answer
                self._inbox.put_nowait((payload[: MAX_COMMAND_BYTES + 1], retained))

    async def _session(self, connection: Connection) -> None:
        if self._config.commands:
            await connection.listen({f"{self._root}/command": 1})
        await self._greet(connection)
        self._connection = connection
        try:
            await together(
                self._keep_reporting(connection),
                self._outbox.keep_sending(partial(self._send_event, connection)),
                self._keep_answering(connection),
            )
        finally:
            self._connection = None

    async def _greet(self, connection: Connection) -> None:
        """Says that the unit is online, and makes all that is retained due."""
        await self._offer(connection, "availability", ONLINE, retain=True)
        self._retained = {}
        self._telemetry_sent = 0
        self._changed = True
        self._repeat_at_s = self._hub.snapshot.uptime_s + _REPEAT_S

    async def _keep_reporting(self, connection: Connection) -> NoReturn:
        while True:
            self._news.clear()
            unkept = self._denied or not connection.terms.retain
            if unkept and self._hub.snapshot.uptime_s >= self._repeat_at_s and not self._leaving:
                await self._greet(connection)
            await self._report(connection)
            await self._news.wait()

    async def _report(self, connection: Connection) -> None:
        hub = self._hub
        if self._changed:
            self._changed = False
            await self._retain(connection, "identity", reports.with_chips(self._identity, self._chips))
            await self._retain(connection, "dtcs", reports.trouble_codes(hub.snapshot.faults))
        if self._telemetry_due:
            self._telemetry_due = False
            pattern = None
            with suppress(Refused):
                pattern = (await hub.perform("test_pattern"))["name"]
            telemetry = reports.telemetry(hub.snapshot, self._boot_id, pattern, self._telemetry_dropped, self._outbox)
            await self._offer(connection, "telemetry", telemetry.model_dump_json(), qos=0)
            if self._telemetry_sent % _TELEMETRY_PER_WEAR == 0:
                await self._retain(connection, "wear", reports.wear(hub.wear))
            self._telemetry_sent += 1
            await self._report_world(connection)

    async def _report_world(self, connection: Connection) -> None:
        if self._shows_world:
            from ecu.sim.faults import SIM_FAULTS

            with suppress(Refused):
                world = await self._hub.perform("world")
                await self._retain(connection, "world", World(**world, faults=list(SIM_FAULTS)))

    async def _retain(self, connection: Connection, name: str, payload: Payload) -> None:
        if payload != self._retained.get(name):
            self._retained[name] = payload
            await self._offer(connection, name, payload.model_dump_json(), retain=True)

    async def _keep_answering(self, connection: Connection) -> NoReturn:
        while True:
            ack = await self._commands.answer(*await self._inbox.get())
            await self._report_world(connection)
            await self._offer(connection, "ack", ack.model_dump_json())
            await asyncio.sleep(1 / _COMMANDS_PER_S)

    async def _send_event(self, connection: Connection, text: str) -> None:
        await self._send(connection, "event", text)
        if connection.terms.max_qos == 0:  # or a link that has died unnoticed would swallow the whole outbox
            await connection.confirm(f"{self._root}/command/none")

    async def _offer(self, connection: Connection, name: str, text: str, qos: int = 1, retain: bool = False) -> None:
        """For what a later message replaces. A broker that denies one topic may well take the others."""
        with suppress(Denied):
            await self._send(connection, name, text, qos, retain)

    async def _send(self, connection: Connection, name: str, text: str, qos: int = 1, retain: bool = False) -> None:
        topic = f"{self._root}/{name}"
        try:
            await connection.send(topic, text, qos, retain)
        except Denied as denial:
            if self._denied.get(name) != str(denial):
                self._denied[name] = str(denial)
                log.warning("MQTT broker %s denied %s: %s", self._config.address, topic, denial)
            raise
        if self._denied.pop(name, None):
            log.info("MQTT broker %s takes %s again", self._config.address, topic)

    async def _say_goodbye(self) -> None:
        self._leaving = True
        self._note_changes(self._hub.snapshot)
        await self._outbox.until_stored()
        if connection := self._connection:
            self._telemetry_due = True
            self._telemetry_sent = 0
            await self._report(connection)
            await self._outbox.until_sent()
            await self._offer(connection, "availability", OFFLINE, retain=True)
            await connection.leave()
