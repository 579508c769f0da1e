"""The logins of browsers. They are kept on the disk, so that a login outlasts a restart."""

import hashlib
import json
import logging
import re
import secrets
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

from gateway.notation import DAY
from gateway.system.files import write_private

log = logging.getLogger(__name__)

FORMAT = 1
LASTS = 90 * DAY  # A login ends so long after its last use.
_MOST_FOR_EACH_NAME = 20


@dataclass
class LoginSession:
    """One browser's login. The field names are the format of the sessions file."""

    name: str  # This is empty for a visitor who entered the one-time code or `web.password`.
    proof: str  # This is the digest of the login's secret, so that the login ends when the secret changes.
    used: float
    language: str | None = None


def new_token() -> str:
    return secrets.token_urlsafe(32)


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class Sessions:
    """The sessions file. It holds only the tokens' digests, so a copy of it logs nobody in."""

    def __init__(self, folder: Path, now: Callable[[], float] = time.time) -> None:
        self._path = folder / "sessions.json"
        self._now = now
        self.gateway_id = secrets.token_hex(4)  # This tells our cookies from another gateway's. The file keeps it.
        new_id = self.gateway_id
        self._sessions = self._load()
        if self.gateway_id == new_id and folder.is_dir():
            self.save()  # A form that is open during a restart must still find its cookie.

    def find(self, token: str) -> LoginSession | None:
        session = self._sessions.get(digest(token))
        if session is None or self._now() - session.used > LASTS:
            return None
        if self._now() - session.used > DAY:  # The use is seldom saved, to spare the SD card.
            session.used = self._now()
            self.save()
        return session

    def open(self, token: str, name: str, secret: str) -> None:
        self._sessions[digest(token)] = LoginSession(name, digest(secret), self._now())
        own = sorted((session.used, key) for key, session in self._sessions.items() if session.name == name)
        surplus = {key for _, key in own[:-_MOST_FOR_EACH_NAME]} - {digest(token)}
        self._sessions = {
            key: session
            for key, session in self._sessions.items()
            if key not in surplus and self._now() - session.used <= LASTS
        }
        self.save()

    def close(self, token: str) -> None:
        """Logs a browser out. It stays known, so that other people's wrong guesses do not slow its next login."""
        if session := self.find(token):
            session.proof = ""
            self.save()

    def forget(self, token: str) -> None:
        self._sessions.pop(digest(token), None)

    def save(self) -> None:
        sessions = {key: asdict(session) for key, session in self._sessions.items()}
        stored = {"format": FORMAT, "gateway_id": self.gateway_id, "sessions": sessions}
        try:
            write_private(self._path, json.dumps(stored))
        except OSError as error:  # A full disk must not keep anyone from an alarm.
            log.warning("cannot write %s (%s), so logins last only until a restart", self._path, error.strerror)

    def _load(self) -> dict[str, LoginSession]:
        """Reads the file. If it cannot be used, everyone logs in again."""
        try:
            stored = json.loads(self._path.read_bytes())
            if stored["format"] != FORMAT:
                return {}
            if re.fullmatch("[0-9a-f]{8}", stored.get("gateway_id", "")):
                self.gateway_id = stored["gateway_id"]
            entries = stored["sessions"].items()
            return {key: LoginSession(**entry | {"used": float(entry["used"])}) for key, entry in entries}
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            return {}
