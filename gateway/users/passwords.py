"""Passwords are stored as scrypt hashes, which are slow to guess."""

import hashlib
import hmac
import secrets
import unicodedata

# This is one of OWASP's equivalent settings. Its 32 MiB are too many for malloc to keep, so the system gets them back.
_COST = 2**15
_BLOCK_SIZE = 8
_ROUNDS = 3
_MOST_MEMORY = 128 * 1024 * 1024

# This hash is checked for a name that no user has, so that the answer's time does not give the names away.
NO_PASSWORD = f"scrypt${_COST}${_BLOCK_SIZE}${_ROUNDS}$00$00"


def hash_password(password: str) -> str:
    salt = secrets.token_bytes(16)
    digest = _scrypt(password, salt, _COST, _BLOCK_SIZE, _ROUNDS)
    return f"scrypt${_COST}${_BLOCK_SIZE}${_ROUNDS}${salt.hex()}${digest.hex()}"


def is_password(password: str, stored: str) -> bool:
    """Returns True if the password matches a stored hash. A damaged hash matches nothing."""
    try:
        _, cost, block_size, rounds, salt, digest = stored.split("$")
        given = _scrypt(password, bytes.fromhex(salt), int(cost), int(block_size), int(rounds))
        return hmac.compare_digest(given, bytes.fromhex(digest))
    except (ValueError, TypeError, OverflowError):
        return False


def _scrypt(password: str, salt: bytes, cost: int, block_size: int, rounds: int) -> bytes:
    # Keyboards differ in how they compose an accent.
    data = unicodedata.normalize("NFKC", password).encode(errors="replace")
    return hashlib.scrypt(data, salt=salt, n=cost, r=block_size, p=rounds, maxmem=_MOST_MEMORY, dklen=32)
