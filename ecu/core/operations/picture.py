"""Picture settings, test patterns, video status and the picture's level."""

import asyncio
from typing import Any

from pydantic import Field, ValidationError

from ecu.config.base import Section
from ecu.config.load import coercions, problems
from ecu.config.parts import check_picture, picture_keys
from ecu.config.picture import PictureConfig, TestPattern
from ecu.core.hub import Json
from ecu.core.loop import why_dark
from ecu.core.operations.jobs import RUNNING, Anything, Jobs
from ecu.core.operations.service import NoArguments
from ecu.model.errors import BadArgument, Refused
from ecu.model.values import State

_MAX_WAITING = 16


class Overlay(Section):
    name: TestPattern | None = None


class Level(Section):
    level: float = Field(ge=0, le=1)


def install(jobs: Jobs) -> None:
    hub = jobs.hub
    waiting = 0

    def merged(changes: dict[str, Any]) -> PictureConfig:
        """The changes are checked together with the settings that stay."""
        if len(changes) > len(PictureConfig.model_fields):
            raise BadArgument(f"there are only {len(PictureConfig.model_fields)} picture settings")
        configured = hub.config.picture.model_dump()
        given = {key: configured.get(key) if value is None else value for key, value in changes.items()}
        try:
            picture = PictureConfig.model_validate(jobs.picture.model_dump() | given)
            if wrong := coercions(given, PictureConfig):
                raise BadArgument("; ".join(wrong))
            check_picture(jobs.part, picture, hub.config.leds)
        except ValidationError as error:
            raise BadArgument("; ".join(problems(error, PictureConfig))) from None
        except ValueError as error:
            raise BadArgument(str(error)) from None
        return picture

    async def change(changes: dict[str, Any], overlay: Overlay | None = None) -> None:
        nonlocal waiting
        merged(changes)
        if waiting >= _MAX_WAITING or (jobs.job and hub.snapshot.state is not State.UPDATING):
            raise Refused(f"the unit is busy with {jobs.job or 'other changes of the picture'}")
        waiting += 1
        try:
            async with jobs.turn:
                kept = None if "source" in changes else jobs.test_pattern
                await jobs.change(merged(changes), kept if overlay is None else overlay.name)
        finally:
            waiting -= 1

    async def picture(asked: Anything) -> Json:
        if asked.model_extra:
            await jobs.to_the_end(change(asked.model_extra))
        settings = jobs.picture.model_dump(mode="json")
        return {key: settings[key] for key in picture_keys(jobs.part)}

    async def test_pattern(asked: Overlay) -> Json:
        if asked.model_fields_set and (asked.name != jobs.test_pattern or waiting):
            await jobs.to_the_end(change({}, asked))
        return {"name": jobs.test_pattern}

    async def video_status(_: NoArguments) -> Json:
        if hub.snapshot.state not in RUNNING:
            raise Refused(f"the controller is not running; {why_dark(hub.snapshot)}")
        return await jobs.control.call(lambda controller: controller.display.video_status())

    async def picture_level(asked: Level) -> Json:
        if other := jobs.job or jobs.shown.departure_from_video:
            jobs.control.picture_level.forget()
            return {"unused": f"The mirrors do not show the head unit's picture as it is, because of {other}."}
        jobs.control.picture_level.report(asked.level, asyncio.get_running_loop().time())
        if not hub.config.thermal.measured:
            return {"unused": "The level brings more light only once `dlp-ecu tune` has measured the board."}
        if hub.snapshot.diode_temp_c is not None and hub.snapshot.sensor_temp_c is None:
            return {"unused": "The level brings more light only on a board with the sensor chip's own channel."}
        return {"unused": None}

    hub.offer("picture_level", Level, picture_level)
    hub.offer("picture", Anything, picture)
    hub.offer("test_pattern", Overlay, test_pattern)
    hub.offer("video_status", NoArguments, video_status)
