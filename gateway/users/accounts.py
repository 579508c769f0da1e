"""The page's users, in one file beside the database. The page and the command line both change it."""

import contextlib
import fcntl
import json
import os
import unicodedata
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal, get_args

from gateway.errors import BadInput, Failure
from gateway.system.files import write_private
from gateway.translation.phrases import users as phrases
from gateway.users.passwords import hash_password

FILE_NAME = "users.json"
FORMAT = 1
MOST_USERS = 100
LONGEST_NAME = 40
SHORTEST_PASSWORD = 8
LONGEST_PASSWORD = 200

Role = Literal["viewer", "operator", "installer"]
ROLES: tuple[Role, ...] = get_args(Role)


@dataclass(frozen=True)
class User:
    """One entry of the users file. The field names are its format."""

    name: str
    role: Role
    password_hash: str
    language: str | None = None


def new_user(name: str, role: Role, password: str, language: str | None = None) -> User:
    """Checks the name and the password, and makes a user. Hashing the password is slow."""
    name = _normalized(name)
    if not 0 < len(name) <= LONGEST_NAME or not name.isprintable():
        raise BadInput(phrases.BAD_NAME(most=LONGEST_NAME))
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise BadInput(phrases.BAD_PASSWORD(least=SHORTEST_PASSWORD, most=LONGEST_PASSWORD))
    return User(name, role, hash_password(password), language)


class Users:
    """The users file. Each call sees what another process has written meanwhile."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self._known: dict[str, User] = {}
        self._version: tuple[int, ...] | None = None

    def all(self) -> list[User]:
        return list(self._read().values())

    def find(self, name: str) -> User | None:
        return self._read().get(account_key(name))

    def add(self, user: User) -> None:
        with self._changing() as users:
            if account_key(user.name) in users:
                raise BadInput(phrases.NAME_TAKEN(name=user.name))
            if len(users) >= MOST_USERS:
                raise BadInput(phrases.TOO_MANY(most=MOST_USERS))
            users[account_key(user.name)] = user

    def change(
        self, name: str, *, role: Role | None = None, password_hash: str | None = None, language: str | None = None
    ) -> User:
        with self._changing() as users:
            old = _existing(users, name)
            new = User(old.name, role or old.role, password_hash or old.password_hash, language or old.language)
            users[account_key(name)] = new
        return new

    def remove(self, name: str) -> None:
        with self._changing() as users:
            _existing(users, name)
            del users[account_key(name)]

    def _read(self) -> dict[str, User]:
        """Returns the users by their keys. The file is parsed again only when it has changed."""
        try:
            status = self.path.stat()
            version = (status.st_ino, status.st_mtime_ns, status.st_size)
            if version != self._version:
                self._known = self._parse(self.path.read_bytes())
                self._version = version
        except (FileNotFoundError, NotADirectoryError):
            self._known = {}
            self._version = None
        except OSError as error:
            raise Failure(f"cannot read {self.path} ({error.strerror}); use sudo, or check its owner") from None
        return self._known

    def _parse(self, data: bytes) -> dict[str, User]:
        try:
            stored = json.loads(data)
            if stored["format"] > FORMAT:
                raise Failure(f"{self.path} was written by a newer release; upgrade pego-gateway")
            users = [User(**entry) for entry in stored["users"]]
            if all(_is_valid(user) for user in users):
                return {account_key(user.name): user for user in users}
        except (ValueError, TypeError, KeyError, RecursionError):
            pass
        raise Failure(f"{self.path} is damaged; move it away, then add the users again with 'pego-gateway user add'")

    @contextlib.contextmanager
    def _changing(self) -> Iterator[dict[str, User]]:
        """Gives the users to change, and saves them. A lock keeps two changes at once from undoing each other."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                fcntl.flock(folder, fcntl.LOCK_EX)
                self._version = None
                users = dict(self._read())
                yield users
                stored = {"format": FORMAT, "users": [asdict(user) for user in users.values()]}
                write_private(self.path, json.dumps(stored, indent=1) + "\n")
                self._version = None
            finally:
                os.close(folder)
        except OSError as error:
            fix = "use sudo" if isinstance(error, PermissionError) else "check the disk"
            raise Failure(f"cannot write {self.path} ({error.strerror}); {fix}") from None


def _is_valid(user: User) -> bool:
    has_texts = all(isinstance(text, str) for text in (user.name, user.password_hash, user.language or ""))
    return has_texts and user.role in ROLES


def _existing(users: dict[str, User], name: str) -> User:
    if user := users.get(account_key(name)):
        return user
    raise BadInput(phrases.NO_SUCH_USER(name=name[:LONGEST_NAME]))


def _normalized(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())


def account_key(name: str) -> str:
    """Returns the name without the capitals and spaces that a phone's keyboard adds unasked."""
    return _normalized(name).casefold()
