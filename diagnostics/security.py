"""Security access: a random seed, answered with its HMAC-SHA-256, behind an attempt limit."""

import hmac
import os
from collections.abc import Callable
from math import inf

from diagnostics.codes import Negative, Nrc, require

SEED_BYTES = 16
KEY_BYTES = 32
MAX_ATTEMPTS = 3
DELAY_S = 10.0


def key_for(secret: bytes, seed: bytes) -> bytes:
    return hmac.digest(secret, seed, "sha256")


class Security:
    """Pass the stored `attempts` back in after a restart: at the limit, the delay starts over from `now`."""

    def __init__(
        self, secret: bytes | None, now: float, attempts: int = 0, random: Callable[[int], bytes] = os.urandom
    ) -> None:
        self.unlocked = False
        self.attempts = attempts
        self._secret = secret
        self._random = random
        self._expected: bytes | None = None
        self._delay_end = now + DELAY_S if attempts >= MAX_ATTEMPTS else -inf

    def lock(self) -> None:
        self.unlocked = False
        self._expected = None

    def seed(self, now: float) -> bytes:
        secret = self._usable_secret(now)
        seed = bytes(SEED_BYTES)  # all zeros tell a tester that no key is needed
        if not self.unlocked:
            while not any(seed):
                seed = self._random(SEED_BYTES)
            self._expected = key_for(secret, seed)
        return seed

    def try_key(self, key: bytes, now: float) -> Nrc | None:
        """The verdict on a key, None if it is right. Raises Negative where the key does not count as an attempt."""
        self._usable_secret(now)
        if self._expected is None:
            raise Negative(Nrc.OUT_OF_SEQUENCE)
        require(len(key) == KEY_BYTES, Nrc.WRONG_LENGTH)
        self.unlocked = hmac.compare_digest(key, self._expected)
        self._expected = None
        self.attempts = 0 if self.unlocked else min(self.attempts + 1, MAX_ATTEMPTS)
        if self.attempts < MAX_ATTEMPTS:
            return None if self.unlocked else Nrc.WRONG_KEY
        self._delay_end = now + DELAY_S
        return Nrc.TOO_MANY_ATTEMPTS

    def _usable_secret(self, now: float) -> bytes:
        if not self._secret:
            raise Negative(Nrc.CONDITIONS_NOT_MET, "no security access secret is configured")
        if now < self._delay_end:
            raise Negative(Nrc.DELAY_RUNNING, f"too many wrong keys; {self._delay_end - now:.1f} s to wait")
        return self._secret
