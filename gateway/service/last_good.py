"""The copy of the last config that the daemon has accepted, on which it starts if the config file is refused."""

import asyncio
import contextlib
import logging
import os
import socket
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path

from gateway.alarms.delivery.unreadable import INSPECTION_TIMEOUT, unreadable_urls
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Condition, Level
from gateway.config.credentials import Credentials
from gateway.config.loading import Site, load_site, revision_of
from gateway.errors import BadInput, Failure
from gateway.requests import sockets
from gateway.system.faultlog import FaultLog
from gateway.system.files import read_text, write_private
from gateway.system.tasks import in_thread, wait_for_event
from gateway.translation.phrases import daemon as phrases
from gateway.translation.translator import english

log = logging.getLogger(__name__)

CONFIG_REFUSED = "config_refused"

_RETRY_AFTER = 10.0
_ANSWER_TIMEOUT = 3.0
_LONGEST_ANSWER = 8192


class LastGoodConfig:
    """Keeps the copy, and tells commands where it is, on a socket that is named after the config file."""

    def __init__(self, config_path: Path, copy: Path) -> None:
        if os.path.realpath(copy) == os.path.realpath(config_path):
            raise BadInput(f"{copy} is the config file itself; name another file for --last-good")
        self._config_path = config_path
        self._copy = copy.absolute()
        self._text = ""  # The gateway runs on this config.
        self._to_keep: tuple[Site, Credentials] | None = None
        self._changed = asyncio.Event()
        self._faults = FaultLog(log, "config")

    def load(self, load: Callable[[Path, str], tuple[Site, Credentials]]) -> tuple[Site, Credentials] | None:
        """Loads the copy as if the config file held it, so that relative paths stay the same. None means no use."""
        if not os.path.lexists(self._copy):
            return None
        try:
            site, credentials = load(self._config_path, read_text(self._copy))
        except BadInput as error:
            log.error("the last good config, %s, cannot be used:\n%s", self._copy, error)
            return None
        # A first start's config guards nothing, and running on it would only hide the mistake.
        return (site, credentials) if site.config.buses else None

    def holds(self, site: Site) -> bool:
        """Returns whether the copy is this site's config. It blocks."""
        return _text_of_revision(self._copy, site.revision) is not None

    def keep(self, site: Site, credentials: Credentials) -> None:
        """Has the config in use written to the copy, if it guards rooms and its URLs are sound."""
        self._text = site.text
        if site.config.buses:
            self._to_keep = (site, credentials)
            self._changed.set()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(sockets.new_name(os.path.realpath(self._config_path)))
            listener.listen()
            listener.setblocking(False)
            loop.add_reader(listener.fileno(), self._answer, listener)
            try:
                await self._write_each_change()
            finally:
                loop.remove_reader(listener.fileno())

    def _answer(self, listener: socket.socket) -> None:
        """Sends the revision in use and the copy's path. Only the copy's own mode decides who may read the secrets."""
        with contextlib.suppress(OSError):
            connection, _ = listener.accept()
            with connection:
                connection.send(os.fsencode(f"{revision_of(self._text)} {self._copy}"), socket.MSG_DONTWAIT)

    async def _write_each_change(self) -> None:
        await self._changed.wait()
        while self._to_keep:
            self._changed.clear()
            try:
                await self._write_if_sound(*self._to_keep)
            except BadInput as mistake:
                log.warning("config: this config is not kept as %s:\n%s", self._copy, mistake)
                await self._changed.wait()
            except (OSError, Failure) as error:
                cause = error.strerror if isinstance(error, OSError) else error
                effect = "until it can be, a start with a refused config file takes an older config, or fails"
                self._faults.begin("copy", f"{self._copy} cannot be written ({cause}); {effect}")
                await wait_for_event(self._changed, _RETRY_AFTER)
            else:
                self._faults.end("copy", f"{self._copy} is written now")
                await self._changed.wait()

    async def _write_if_sound(self, site: Site, credentials: Credentials) -> None:
        if not await in_thread(partial(self.holds, site)):
            await _inspect_urls(site, credentials)
            await in_thread(partial(self._write, site.text))

    def _write(self, text: str) -> None:
        self._copy.parent.mkdir(parents=True, exist_ok=True)
        write_private(self._copy, text)


async def refuse_new_bad_urls(site: Site, credentials: Credentials, before: Credentials) -> None:
    """Raises BadInput for a notify URL that cannot be read, unless the config `before` has it too.

    A sending process that does not answer is no reason to refuse a config.
    """
    try:
        async with asyncio.timeout(INSPECTION_TIMEOUT):
            await _inspect_urls(site, credentials, {target.url for target in before.targets})
    except BadInput:
        raise
    except (Failure, TimeoutError):
        log.warning("config: the new notify URLs could not be checked, and are used as they are")


async def _inspect_urls(site: Site, credentials: Credentials, skipped: Collection[str] = ()) -> None:
    """Raises BadInput for a notify URL that cannot be read, or another `Failure` if that is unknown."""
    if unreadable := await unreadable_urls(credentials.targets, skipped):
        label, cause = unreadable[0]
        raise site.mistake(("notify",), f"{english(label)}: {english(cause)}")


def report_refusal(problems: Problems, level: Level | None) -> None:
    """Raises `config_refused` at this level, or clears it if there is none."""
    if not level:
        problems.clear(None, CONFIG_REFUSED)
        return
    before = problems.find(None, CONFIG_REFUSED)
    if before and before.condition.level != level:
        problems.drop(None, CONFIG_REFUSED, "removed")  # The warning's acknowledgement must not silence the alarm.
    text = phrases.STARTED_ON_LAST_GOOD() if level == "alarm" else phrases.RELOAD_REFUSED()
    problems.activate(None, Condition(CONFIG_REFUSED, text, level))


def load_running_site(config_path: Path) -> Site:
    """Loads the config for a command that only talks to the service. That is the copy, if the service runs on it."""
    revision, _, copy = _ask_daemon(config_path).partition(" ")
    if copy and _text_of_revision(config_path, revision) is None and (text := _text_of_revision(Path(copy), revision)):
        log.warning("the gateway runs on an older config than %s; check that file, and reload", config_path)
        return load_site(config_path, text)
    return load_site(config_path)


def _ask_daemon(config_path: Path) -> str:
    """Returns the answer of the daemon that keeps a copy of this config file, or "" if there is none."""
    if connection := sockets.connect(str(config_path.absolute())):
        with connection, contextlib.suppress(OSError):
            connection.settimeout(_ANSWER_TIMEOUT)
            return os.fsdecode(connection.recv(_LONGEST_ANSWER))
    return ""


def _text_of_revision(path: Path, revision: str) -> str | None:
    try:
        text = read_text(path)
    except BadInput:
        return None
    return text if revision_of(text) == revision else None
