"""What the picture operations need of a driver, and the bookkeeping that both families share."""

from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

from ecu.chips.table import Rejected
from ecu.config.picture import COLOURS, PictureConfig

Wanted = Mapping[str, Sequence[int | None]]  # a command's values by its name; None is the firmware's value


class Settings:
    """Sends only what has changed, and remembers the firmware's values so that a setting can be taken back."""

    def __init__(self, read: Callable[[str], Awaitable[Sequence[int]]], write: Callable[..., Awaitable[None]]) -> None:
        self.rejected: dict[str, str] = {}
        self._read, self._write = read, write
        self._firmware: dict[str, Sequence[int]] = {}
        self._sent: dict[str, Sequence[int | None]] = {}

    def changed(self, wanted: Wanted) -> list[str]:
        return [name for name, values in wanted.items() if values != self._sent.get(name, (None,) * len(values))]

    async def send(self, wanted: Wanted) -> None:
        for name in self.changed(wanted):
            self._sent[name] = ()  # unknown, should the bus fail
            with self.noting(name):
                if name not in self._firmware and any(value is not None for value in wanted[name]):
                    self._firmware[name] = await self._read(name)
                if name in self._firmware:
                    pairs = zip(wanted[name], self._firmware[name], strict=False)  # a reply may be longer
                    await self._write(name, *(own if value is None else value for value, own in pairs))
            self._sent[name] = wanted[name]

    @contextmanager
    def noting(self, name: str) -> Iterator[None]:
        """One setting that the controller declines must not keep the others from it."""
        try:
            yield
            self.rejected.pop(name, None)
        except Rejected as error:
            self.rejected[name] = str(error)


class Display(Protocol):
    """Every method raises ChipError when the bus fails. What the chip declines goes into `settings.rejected`."""

    settings: Settings

    def needs_dark(self, picture: PictureConfig) -> bool:
        """Whether showing this could change the light, or keep the controller from answering."""

    async def show(self, picture: PictureConfig) -> None: ...

    async def settled(self) -> bool:
        """Whether the controller has finished with what `show` sent."""

    async def video_status(self) -> dict[str, Any]: ...


def fixed_point(value: float | None, steps: int) -> int | None:
    return None if value is None else round(value * steps)


def position(value: str | None, names: Sequence[str]) -> int | None:
    return None if value is None else names.index(value)


def curtain(picture: PictureConfig) -> tuple[int | None, int | None]:
    """On, and colour."""
    if picture.curtain is None:
        return None, None
    return (0, 0) if picture.curtain == "off" else (1, COLOURS.index(picture.curtain))
