"""Keeps a lasting fault from filling the log."""

import logging
from collections.abc import Hashable


class FaultLog:
    """Logs one line when a fault begins and one when it ends, however often it is seen."""

    def __init__(self, log: logging.Logger, subject: str) -> None:
        self._log = log
        self._subject = subject
        self._causes: dict[Hashable, Hashable] = {}

    def begin(self, fault: Hashable, message: str, *, cause: Hashable = None, level: int = logging.WARNING) -> None:
        """Logs a fault. One that is already active is logged again only when its `cause` changes."""
        if fault not in self._causes or self._causes[fault] != cause:
            self._causes[fault] = cause
            self._log.log(level, "%s: %s", self._subject, message)

    def end(self, fault: Hashable, message: str | None = None) -> None:
        if fault in self._causes:
            del self._causes[fault]
            if message:
                self._log.info("%s: %s", self._subject, message)

    def __contains__(self, fault: Hashable) -> bool:
        return fault in self._causes
