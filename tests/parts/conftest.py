import asyncio

import pytest


@pytest.fixture(autouse=True)
def no_threads(monkeypatch):
    """Virtual time would run on while a thread works."""

    async def at_once(work, *arguments):
        return work(*arguments)

    monkeypatch.setattr(asyncio, "to_thread", at_once)
