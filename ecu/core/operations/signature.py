"""Checks that a firmware image is signed. The signature follows the image, as `cat image signature` leaves it."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from ecu.config.text import read_text
from ecu.model.errors import BadArgument, InputError

MAX_SIGNATURE_BYTES = 1024  # RSA with 8192 bits
Verify = Callable[[bytes], bytes]
"""Takes a signed file and gives the image without its signature. Raises BadArgument."""

_MAX_KEY_BYTES = 16384
_ED25519_BYTES = 64
_DER_SEQUENCE = 0x30


@cache  # an ECU reset goes on with the key that the start has validated
def verifier(key_file: Path) -> Verify:
    """For a PEM public key: Ed25519, or with SHA-256 either ECDSA on P-256 or P-384, or RSA. Raises InputError."""
    subject = f"firmware key {key_file}"
    try:
        from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
        from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa
        from cryptography.hazmat.primitives.hashes import SHA256
        from cryptography.hazmat.primitives.serialization import load_pem_public_key
    except ImportError:
        raise InputError(f"{subject}: checking signatures needs dlp-ecu's extra [signing]") from None
    try:
        key = load_pem_public_key(read_text(key_file, _MAX_KEY_BYTES).encode())
    except InputError as error:
        raise InputError(f"firmware key {error}") from None
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{subject}: not a public key in PEM form, as `openssl pkey -pubout` writes it") from None

    # Each scheme is the lengths that its signature may have in a file, and a check that raises InvalidSignature.
    lengths: Callable[[bytes], list[int]]
    check: Callable[[bytes, bytes], None]
    if isinstance(key, ed25519.Ed25519PublicKey):
        lengths, check = lambda _: [_ED25519_BYTES], key.verify
    elif isinstance(key, ec.EllipticCurvePublicKey) and key.key_size in (256, 384):
        lengths, check = _der_lengths, lambda signature, image: key.verify(signature, image, ec.ECDSA(SHA256()))
    elif isinstance(key, rsa.RSAPublicKey) and 2048 <= key.key_size <= 8 * MAX_SIGNATURE_BYTES:
        lengths = lambda _: [(key.key_size + 7) // 8]  # noqa: E731
        check = lambda signature, image: key.verify(signature, image, padding.PKCS1v15(), SHA256())  # noqa: E731
    else:
        raise InputError(f"{subject}: use Ed25519, ECDSA with 256 or 384 bits, or RSA with 2048 to 8192 bits")

    def verify(signed: bytes) -> bytes:
        for length in lengths(signed):
            if image := signed[:-length]:
                try:
                    check(signed[-length:], image)
                except InvalidSignature:
                    continue
                return image
        raise BadArgument("the image does not end in a signature by this unit's firmware key; the flash is unchanged")

    return verify


def _der_lengths(signed: bytes) -> list[int]:
    """An ECDSA signature varies in length. It opens with a tag and the count of the bytes that follow."""
    return [length for length in range(8, 128) if signed[-length:].startswith(bytes([_DER_SEQUENCE, length - 2]))]
