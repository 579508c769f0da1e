"""Monitors what Apprise does, since it only says whether it has failed. Its log may hold secrets."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from typing import Any

import requests

from gateway.alarms.delivery.causes import from_answer, from_error
from gateway.alarms.delivery.message import DeliveryOutcome
from gateway.translation.phrases.delivery import NOT_TAKEN, REDIRECTED

_LONGEST_ANSWER_READ = 4096


class ExchangeMonitor(logging.Handler):
    """Keeps Apprise's warnings, and the last answer or error of its exchange with a server."""

    def __init__(self) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self.is_lost_in_redirect = False
        self._error: BaseException | None = None
        self._answer: requests.Response | None = None

    def emit(self, record: logging.LogRecord) -> None:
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


@contextlib.contextmanager
def monitoring() -> Iterator[ExchangeMonitor]:
    """Hooks into Apprise's log and into `requests`. That changes the whole process, so only a job may do it."""
    monitor = ExchangeMonitor()
    logger = logging.getLogger("apprise")
    send = requests.Session.send

    def monitored_send(
        session: requests.Session, request: requests.PreparedRequest, **options: Any
    ) -> requests.Response:
        try:
            answer = send(session, request, **options)
        except OSError as error:
            monitor.record_error(error)
            raise
        monitor.record_answer(answer)
        # A server that has moved, as from HTTP to HTTPS, is asked again without the message, and may well say OK.
        # One that sends us to another path has taken the message, and shows its result there.
        last = answer.request
        monitor.is_lost_in_redirect |= last.method != request.method and _path(last) == _path(request)
        return answer

    logger.propagate = False
    logger.setLevel(logging.DEBUG)
    logger.addHandler(monitor)
    requests.Session.send = monitored_send  # type: ignore[method-assign, assignment]
    try:
        yield monitor
    finally:
        requests.Session.send = send  # type: ignore[method-assign]
        logger.removeHandler(monitor)
