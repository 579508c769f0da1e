"""Signed tokens. Each one lets one recipient acknowledge the alarms of one message, and add notes to them.

A token is its version, the second in which it was made, its alarms' ids and a signature, in URL-safe Base64. The
recipient is signed but not spelled out. So a token fits into an SMS, and dies when its recipient is removed.
"""

import base64
import hmac
import re
import secrets
from collections.abc import Iterable
from itertools import accumulate
from typing import NamedTuple

from gateway.notation import DAY

LIFETIME = 7 * DAY  # A message that is not repeated must still be answerable after a long weekend.
MOST_ALARMS = 200
_VERSION = b"\x01"
_SIGNATURE_BYTES = 12
_SHAPE = re.compile(r"A[Q-Za-f][A-Za-z0-9_-]{17,2000}")  # Version 1 gives these first two characters.


class Claim(NamedTuple):
    """The content of a valid token."""

    recipient: str
    alarms: tuple[int, ...]
    issued: int


def new_secret() -> str:
    return secrets.token_hex(32)


def make_token(secret: str, recipient: str, alarms: Iterable[int], now: float) -> str:
    """Returns a token for the alarms, or for the first MOST_ALARMS of them."""
    ids = sorted(list(dict.fromkeys(alarms))[:MOST_ALARMS])
    # Alarms that come together have close ids, so each is written as its distance from the one before.
    steps = [later - earlier for earlier, later in zip([0, *ids], ids, strict=False)]
    content = _VERSION + b"".join(map(_pack, [max(0, int(now)), *steps]))
    return _encode(content + _signature(secret, recipient, content))


def looks_like_token(text: str) -> bool:
    return bool(_SHAPE.fullmatch(text)) and len(text) % 4 != 1


def read_token(secret: str, token: str, recipients: Iterable[str], now: float) -> Claim | None:
    """Returns None for a token that is forged, damaged or expired, or that none of these recipients was given."""
    if not looks_like_token(token):
        return None
    data = base64.urlsafe_b64decode(token + "==")
    if _encode(data) != token:  # A second spelling would let a used token pass for a new one.
        return None
    content = data[:-_SIGNATURE_BYTES]
    signature = data[-_SIGNATURE_BYTES:]
    for recipient in recipients:
        if hmac.compare_digest(signature, _signature(secret, recipient, content)):
            issued, *steps = _unpack(content[len(_VERSION) :])
            return Claim(recipient, tuple(accumulate(steps)), issued) if now <= issued + LIFETIME else None
    return None


def _signature(secret: str, recipient: str, content: bytes) -> bytes:
    key = hmac.digest(secret.encode(), recipient.encode(errors="replace"), "sha256")
    return hmac.digest(key, content, "sha256")[:_SIGNATURE_BYTES]


def _encode(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def _pack(number: int) -> bytes:
    """Encodes a number as LEB128: seven bits to a byte, with the top bit set in all but the last."""
    packed = bytearray()
    while number > 0x7F:
        packed.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*packed, number])


def _unpack(data: bytes) -> list[int]:
    numbers = []
    number = 0
    shift = 0
    for byte in data:
        number |= (byte & 0x7F) << shift
        shift += 7
        if byte <= 0x7F:
            numbers.append(number)
            number = 0
            shift = 0
    return numbers
