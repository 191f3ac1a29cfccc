"""The embedded broker: amqtt, for anonymous MQTT 3.1.1 clients on loopback."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from amqtt.broker import Broker
from amqtt.session import Session

_CONFIG = {
    "listeners": {"default": {"type": "external", "bind": "127.0.0.1"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


class _Broker(Broker):
    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        # amqtt greets a new client with the retained messages of everybody's subscriptions.
        if any(subscriber is session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


@asynccontextmanager
async def serving(listener: socket.socket) -> AsyncIterator[None]:
    for name in ("amqtt", "asyncio"):  # they report each client that hangs up as an error
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = _Broker(_CONFIG)
    await broker.start()
    async with await asyncio.start_server(partial(broker.stream_connected, listener_name="default"), sock=listener):
        yield
