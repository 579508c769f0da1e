"""Errors whose message is written for the user, and shown without a traceback."""

from gateway.translation.phrases.common import VERBATIM
from gateway.translation.text import Text
from gateway.translation.translator import english


class Failure(Exception):
    """The work could not be done. The message names the cause and the fix.

    A cause that the page may show is given as a `Text`. Plain English is for the log and the command line.
    """

    exit_status = 1

    def __init__(self, cause: str | Text) -> None:
        self.text = None if isinstance(cause, str) else cause
        super().__init__(cause if isinstance(cause, str) else english(cause))

    def as_text(self) -> Text:
        """Returns the cause as a `Text`. Plain English is passed on untranslated."""
        return self.text or VERBATIM(words=str(self))


class BadInput(Failure):
    """A file or an argument is wrong, so trying again would not help."""

    exit_status = 2
