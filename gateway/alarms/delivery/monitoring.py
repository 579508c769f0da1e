"""Monitors what Apprise does, since it only says whether it has failed. Its log may hold secrets.

The hooks change the whole process, so only jobs import this module. Each thread has a monitor of its own.
"""

import contextlib
import logging
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import requests
from requests.utils import select_proxy

from gateway.alarms.delivery.causes import from_answer, from_error
from gateway.alarms.delivery.message import DeliveryOutcome
from gateway.translation.phrases.delivery import NOT_TAKEN, REDIRECTED

_LONGEST_ANSWER_READ = 4096


class RequestHeldBack(BaseException):
    """Stops a plugin at a request that must not leave. It is no `Exception`, which the plugin might catch."""

    def __init__(self, url: str, verify: bool | str, cert: str | tuple[str, str] | None, uses_proxy: bool) -> None:
        super().__init__()
        self.url = url
        self.verify = verify
        self.cert = cert
        self.uses_proxy = uses_proxy


class ExchangeMonitor:
    """Keeps Apprise's warnings, and the last answer or error of its exchange with a server."""

    def __init__(self, holds_requests_back: bool) -> None:
        self.holds_requests_back = holds_requests_back
        self.warnings: list[str] = []
        self.is_lost_in_redirect = False
        self._error: BaseException | None = None
        self._answer: requests.Response | None = None

    def record_log(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self.warnings.append(str(record.msg))
        if isinstance(error := sys.exception(), OSError):  # A plugin logs while it handles the error.
            self.record_error(error)

    def record_error(self, error: BaseException) -> None:
        self._error = error
        self._answer = None

    def record_answer(self, answer: requests.Response) -> None:
        self._error = None
        self._answer = answer

    @property
    def status(self) -> int | None:
        """Returns the HTTP status of the last answer, if the exchange has ended with one."""
        return None if self._answer is None else self._answer.status_code

    def failure(self) -> DeliveryOutcome:
        """Returns the failure that the last answer or error means."""
        if self.is_lost_in_redirect:
            return DeliveryOutcome(REDIRECTED(), is_final=True)
        if self._error:
            return from_error(self._error)
        if (answer := self._answer) is not None:
            body = answer.content[:_LONGEST_ANSWER_READ].decode(errors="replace")
            return from_answer(answer.status_code, answer.headers, body)
        return DeliveryOutcome(NOT_TAKEN())


def _path(request: requests.PreparedRequest) -> str:
    return request.path_url.partition("?")[0].rstrip("/")


_MONITOR: ContextVar[ExchangeMonitor | None] = ContextVar("monitor", default=None)
_plain_send = requests.Session.send


class _LogHook(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if monitor := _MONITOR.get():
            monitor.record_log(record)


def _monitored_send(session: requests.Session, request: requests.PreparedRequest, **options: Any) -> requests.Response:
    if not (monitor := _MONITOR.get()):
        return _plain_send(session, request, **options)
    if monitor.holds_requests_back:
        url = str(request.url)
        uses_proxy = bool(select_proxy(url, options.get("proxies")))
        raise RequestHeldBack(url, options.get("verify", True), options.get("cert"), uses_proxy)
    try:
        answer = _plain_send(session, request, **options)
    except OSError as error:
        monitor.record_error(error)
        raise
    monitor.record_answer(answer)
    # A server that has moved, as from HTTP to HTTPS, is asked again without the message, and may well say OK.
    # One that sends us to another path has taken the message, and shows its result there.
    last = answer.request
    monitor.is_lost_in_redirect |= last.method != request.method and _path(last) == _path(request)
    return answer


@contextlib.contextmanager
def monitoring(*, holds_requests_back: bool = False) -> Iterator[ExchangeMonitor]:
    """Monitors this thread. With `holds_requests_back`, each HTTP request raises `RequestHeldBack` instead."""
    monitor = ExchangeMonitor(holds_requests_back)
    before = _MONITOR.set(monitor)
    try:
        yield monitor
    finally:
        _MONITOR.reset(before)


def _install_hooks() -> None:
    logger = logging.getLogger("apprise")
    logger.propagate = False
    logger.setLevel(logging.DEBUG)
    logger.addHandler(_LogHook())
    requests.Session.send = _monitored_send  # type: ignore[method-assign, assignment]


_install_hooks()
