"""What a flash writer is given. It works in many short steps, so that control ticks on between them."""

from collections.abc import Awaitable, Callable
from typing import Any, Literal, Protocol, TypeVar

T = TypeVar("T")
Stage = Literal["idle", "waiting", "erasing", "writing", "verifying", "done", "failed"]
Progress = Callable[[Stage, int], None]  # and the bytes done in that stage


class Step(Protocol):
    async def __call__(self, work: Callable[..., Awaitable[T]], /, *arguments: Any) -> T:
        """Have `work(*arguments)` run between two ticks. Raises Refused."""


def in_words(image: bytes) -> bytes:
    """Both families move whole 32-bit words."""
    return image + b"\xff" * (-len(image) % 4)
