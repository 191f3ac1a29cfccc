"""The web server's routes."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from pydantic import ValidationError

from ecu.config.load import problems
from ecu.links.mqtt.payloads import MAX_COMMAND_BYTES, Wish
from ecu.model.errors import Refused
from ecu.tools.dashboard import guard, listing, summary, views
from ecu.tools.dashboard.client_limits import ClientLimits
from ecu.tools.dashboard.feed import Feed
from ecu.tools.dashboard.fleet import Fleet
from ecu.tools.dashboard.metrics import exposition
from ecu.tools.dashboard.settings import Settings
from ecu.tools.dashboard.unit import Unit

_STATIC = Path(__file__).parent / "static"

log = logging.getLogger(__name__)
# aiohttp logs a traceback for each client that sends rubbish or hangs up.
log.addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))
)


class Site:
    def __init__(self, settings: Settings, exposed: bool) -> None:
        self.fleet = Fleet(settings.max_units)
        self.feed = Feed(settings.broker, self.fleet)
        self.limits = ClientLimits()
        self._settings = settings
        self._access = guard.access_of(settings)
        self._exposed = exposed
        self._scraping = asyncio.Semaphore(2)  # each scrape holds a copy of the fleet's values
        self._listing = asyncio.Lock()

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_COMMAND_BYTES)
        app.on_response_prepare.append(self._before_answering)
        app.router.add_get("/", self._page, name="page")
        app.router.add_static("/static", _STATIC, name="static")
        app.router.add_get("/metrics", self._metrics)
        app.router.add_get("/api/summary", self._summary)
        app.router.add_get("/api/units", self._units)
        app.router.add_get("/api/units/{name:[^/]+}", self._unit)
        app.router.add_post("/api/units/{name:[^/]+}/command", self._command)
        return app

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        guard.check_host(request, self._settings)
        guard.check_read(request, self._settings, self._exposed)
        if request.method not in ("GET", "HEAD"):
            guard.check_change(request, self._settings, self._access)
        return await handler(request)

    async def _before_answering(self, request: web.Request, response: web.StreamResponse) -> None:
        self.limits.note_use(request.transport)
        response.headers.update(guard.SECURITY_HEADERS)

    async def _page(self, request: web.Request) -> web.FileResponse:
        return web.FileResponse(_STATIC / "index.html")

    async def _metrics(self, request: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        async with self._scraping:
            return web.Response(body=await exposition(self.fleet), headers=headers)

    async def _units(self, request: web.Request) -> web.Response:
        try:
            query = listing.Query.model_validate(dict(request.query))
        except ValidationError as error:
            raise web.HTTPBadRequest(text="; ".join(problems(error, listing.Query))) from None
        return await self._of_all_units(lambda: listing.fleet_page(self.fleet, query))

    async def _summary(self, request: web.Request) -> web.Response:
        return await self._of_all_units(lambda: summary.summary_page(self.fleet))

    async def _of_all_units(self, view: Callable[[], views.Json]) -> web.Response:
        async with self._listing:  # one for each turn of the loop, so that many readers cannot starve the feed
            await asyncio.sleep(0)
            return self._json(view())

    async def _unit(self, request: web.Request) -> web.Response:
        return self._json(views.unit_page(self.fleet, self._named(request)))

    async def _command(self, request: web.Request) -> web.Response:
        try:
            wish = Wish.model_validate_json(await request.read())
            ack = await self.feed.command(self._named(request), wish)
        except ValidationError as error:
            raise web.HTTPBadRequest(text="; ".join(problems(error, Wish))) from None
        except Refused as error:
            raise web.HTTPConflict(text=str(error)) from None
        except TimeoutError:
            raise web.HTTPGatewayTimeout(text="the unit did not answer") from None
        if not ack.ok:
            raise web.HTTPConflict(text=ack.error or "the unit refused")
        return web.json_response(ack.model_dump())

    def _named(self, request: web.Request) -> Unit:
        if unit := self.fleet.units.get(request.match_info["name"]):
            return unit
        raise web.HTTPNotFound(text="no such unit has been heard")

    def _json(self, view: views.Json) -> web.Response:
        about = {
            "broker": self.feed.broker.address,
            "prefix": self.feed.broker.prefix,
            "connected": self.fleet.connected,
            "known_age_s": round(self.fleet.clock() - self.fleet.known_s, 1),
            "access": self._access,
            "dropped": self.fleet.dropped.total(),
        }
        return web.json_response(view | {"dashboard": about})


@asynccontextmanager
async def serving(listener: socket.socket, settings: Settings) -> AsyncIterator[None]:
    site = Site(settings, guard.beyond_loopback(settings, listener.getsockname()[0]))
    runner = web.AppRunner(
        site.application(),
        access_log=None,
        logger=log,
        shutdown_timeout=1,
        handler_cancellation=True,
        auto_decompress=False,
    )
    await runner.setup()
    assert runner.server is not None
    tasks = [asyncio.create_task(job) for job in (site.feed.run(), site.limits.admit(listener, runner.server))]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await runner.cleanup()
