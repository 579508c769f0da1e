"""The messages between two processes: lines of JSON, each with one key that names its kind.

The asker sends one `request`. Any number of `answer` lines follow, and then `end` or `failure`. A released service
and a newer command line meet during an upgrade, so these four keys and the failure's fields stay as they are.
"""

import json
import logging
import traceback
from typing import Literal, TypedDict

from gateway.errors import BadInput, Failure
from gateway.serialization.codec import decode, to_json
from gateway.translation.text import Text

log = logging.getLogger(__name__)

MessageKind = Literal["request", "answer", "end", "failure"]

LONGEST_LINE = 8 * 1024 * 1024
END = b'{"end": true}\n'


class _FailureMessage(TypedDict):
    cause: str | Text
    is_bad_input: bool


class VersionMismatch(Failure):
    """A message cannot be read, which happens when one of the two processes is from another release."""

    def __init__(self, detail: object) -> None:
        super().__init__(f"the service is from another release ({detail}); restart it after an upgrade")


def pack(kind: MessageKind, content: object) -> bytes:
    return to_json({kind: content}).encode() + b"\n"


def unpack(line: bytes) -> tuple[str, object]:
    """Returns the kind of the message and its content, or raises `ValueError`."""
    ((kind, content),) = decode(dict[str, object], json.loads(line)).items()
    return kind, content


def pack_error(error: Exception, work: str) -> bytes:
    """Turns any exception of a request's handler or of a job into a `failure` message.

    A `Failure` was written for the user and is passed on. Anything else is a bug, so it is logged with its traceback.
    The failure names the bug's place too, since a process whose libraries may print a secret has no log.
    """
    if not isinstance(error, Failure):
        log.error("%s has crashed", work, exc_info=error)
        error = Failure(f"{work} has crashed ({type(error).__name__} in {_place_of(error)}); please report this bug")
    return pack("failure", _FailureMessage(cause=error.text or str(error), is_bad_input=isinstance(error, BadInput)))


def _place_of(error: Exception) -> str:
    """Returns the module and the line that raised an exception. Its message is left out, as it may hold a secret."""
    frame, line = list(traceback.walk_tb(error.__traceback__))[-1]
    return f"{frame.f_globals.get('__name__')}, line {line}"


def unpack_failure(content: object) -> Failure:
    message: _FailureMessage = decode(_FailureMessage, content)
    return BadInput(message["cause"]) if message["is_bad_input"] else Failure(message["cause"])
