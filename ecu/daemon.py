"""Wires board, store, unit and links together. The only place that knows every part."""

import asyncio
import gc
import logging
import os
import signal
import sys
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AsyncExitStack, closing
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from ecu import __version__
from ecu.config import Config
from ecu.core.hub import Hub, Link
from ecu.core.store import Store
from ecu.core.unit import Unit
from ecu.linux import systemd
from ecu.linux.lock import exclusive
from ecu.linux.logs import setup_logging
from ecu.model.errors import InputError
from ecu.validation import validate

if TYPE_CHECKING:
    from ecu.links.can.matrix import Matrix
    from ecu.links.frames import FrameBus
    from ecu.sim.world import World

log = logging.getLogger(__name__)

_LINK_RETRY_S, _LINK_GOODBYE_S = 2.0, 3.0
_SWITCH_S = 0.0005
_STARTING = "CAN starting"


def launch(config_file: Path, *, verbose: bool = False) -> None:
    """From a config file to the running daemon."""
    # Nearly all that start-up allocates lives for good. Collecting it costs time now, and stalls control later.
    gc.disable()
    # While a thread loads a link, the event loop waits this long after each system call.
    sys.setswitchinterval(_SWITCH_S)
    loaded, choices, warnings = validate(config_file, starting=True)
    setup_logging(verbose)
    for choice in choices:
        log.warning("less protection: %s", choice)
    for warning in warnings:
        log.info("warning: %s", warning)
    asyncio.run(serve(loaded.config, on_ready=_collect_from_here_on))


def _collect_from_here_on() -> None:
    gc.freeze()
    gc.enable()


async def serve(config: Config, on_ready: Callable[[], None] | None = None) -> None:
    """Run until SIGTERM or SIGINT. Raises InputError for a bad setting, and only before any power."""
    config = _with_state_dir(config)
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    log.info(
        "dlp-ecu %s: unit %s, %s on a %s board", __version__, config.unit, config.chipset.controller, config.board.kind
    )
    async with AsyncExitStack() as resources:
        daemon = _Daemon(config, resources, on_ready)
        await daemon.open_can()
        while not stop.is_set():
            await daemon.run_once(stop)


def _with_state_dir(config: Config) -> Config:
    if config.state_dir is None and (folders := os.environ.get("STATE_DIRECTORY")):
        return config.model_copy(update={"state_dir": Path(folders.split(":")[0])})
    if config.state_dir is None and config.board.kind == "linux":
        raise InputError("state_dir is required on a real board, unless systemd provides $STATE_DIRECTORY")
    return config


class _Daemon:
    """Holds what outlives an ECU reset: the lock, the store, the board, the CAN bus and its mapping."""

    def __init__(self, config: Config, resources: AsyncExitStack, on_ready: Callable[[], None] | None) -> None:
        self._config = config
        self._resources = resources
        self._on_ready = on_ready
        self._watchdog = systemd.Supervisor()
        self._can: tuple[FrameBus, Matrix] | None = None
        self._world: World | None = None
        if config.state_dir is not None:
            resources.enter_context(exclusive(config.state_dir))
        self._store = resources.enter_context(closing(Store(config.state_dir)))
        if config.board.kind == "linux":
            from ecu.linux.board import open_board

            self._board = resources.enter_context(open_board(config))
        else:
            from ecu.sim.world import open_world

            self._world = resources.enter_context(open_world(config))
            self._config, self._board = self._world.config, self._world.board.board()

    async def open_can(self) -> None:
        """Before any power, as it raises InputError for a port that is taken."""
        if self._config.can is not None:
            from ecu.links.can.matrix import load_matrix
            from ecu.links.can.opening import open_bus

            import_module("ecu.links.uds")  # so that nothing waits between opening the bus and listening to it
            matrix = load_matrix(self._config)
            self._can = await self._resources.enter_async_context(open_bus(self._config.can)), matrix

    async def run_once(self, stop: asyncio.Event) -> None:
        """From one start or ECU reset to the next."""
        can = self._config.can
        unit = Unit(self._config, self._board, self._store)
        hub = unit.hub
        hub.pace.limit(self._watchdog.longest_tick_s)
        if self._world is not None:
            self._world.attach(hub)
        # Where only the vehicle may allow power, none is allowed until the link that hears it exists.
        hub.requests.inhibit(_STARTING, can is not None and "vehicle" in can.required)
        control = asyncio.create_task(unit.run(), name="control")
        others: list[asyncio.Task[object]] = [asyncio.create_task(event.wait()) for event in (stop, hub.restart_wanted)]
        endings = [control, *others]
        with hub.watching(self._watchdog.on_tick):
            try:
                async for link in self._links(hub):
                    others.append(asyncio.create_task(_keep_running(link)))
                    await asyncio.sleep(0)  # it starts to listen
                self._announce_ready()
                await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
            finally:
                if stop.is_set():
                    self._watchdog.stopping()
                unit.loop.stop()
                await asyncio.wait([control])
                await _cancel(others)
        control.result()

    async def _links(self, hub: Hub) -> AsyncIterator[Link]:
        """Each as soon as its libraries have loaded."""
        config = self._config
        if self._can is not None:
            from ecu.links.uds import UdsLink

            bus, matrix = self._can
            yield UdsLink(hub, bus)
            await _load("ecu.links.can.link")
            from ecu.links.can.link import VehicleLink

            yield VehicleLink(hub, bus, matrix)
        hub.requests.inhibit(_STARTING, False)
        if config.mqtt is not None:
            await _load("ecu.links.mqtt.link")
            from ecu.links.mqtt.link import MqttLink

            yield MqttLink(hub)
        if config.state_dir is not None:
            from ecu.links.local.link import LocalLink

            yield LocalLink(hub)

    def _announce_ready(self) -> None:
        systemd.notify("READY=1")
        on_ready, self._on_ready = self._on_ready, None
        if on_ready is not None:
            on_ready()


async def _load(module: str) -> None:
    """In a thread, so that control runs meanwhile."""
    await asyncio.to_thread(import_module, module)


async def _keep_running(link: Link) -> None:
    while True:
        try:
            await link.run()
        except Exception:
            log.exception("%s failed and will be restarted", type(link).__name__)
        await asyncio.sleep(_LINK_RETRY_S)


async def _cancel(tasks: Iterable[asyncio.Task[object]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks, timeout=_LINK_GOODBYE_S)
