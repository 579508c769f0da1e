"""Changes of the list, for the journal."""

import logging

from gateway.problems.problem import OFFLINE, Change
from gateway.problems.wording import event_message, headline
from gateway.words.reader import Reader, Vocabulary, english

log = logging.getLogger(__name__)

# The device, the store and the broker's connection log these themselves, with their causes.
_LOGGED_AT_SOURCE = (OFFLINE, "storage", "broker", "part_crashed", "line_noise", "line_overload", "second_master")


def log_change(vocabulary: Vocabulary, change: Change) -> None:
    reader, problem = Reader("en", vocabulary), change.problem
    if change.kind == "paused" and change.pause:
        log.info("%s: paused for %s by %r", change.device, reader.duration(change.pause.seconds), change.pause.by)
    elif change.kind == "resumed":
        log.info("%s: its pause has ended", change.device)
    elif change.acknowledgement and problem:
        log.info("%s: acknowledged by %r", reader.say(headline(problem)), change.acknowledgement.by)
    elif not problem or problem.condition.key in _LOGGED_AT_SOURCE:
        return
    elif change.is_event:
        log.log(logging.WARNING if problem.stands else logging.INFO, "%s", reader.say(event_message(problem)))
    elif not problem.device and change.kind in ("raised", "unmuted"):
        log.warning("%s", english(problem.condition.text, reader))
    elif not problem.device and change.kind == "cleared":
        log.info("no longer so: %s", reader.say(problem.condition.text))
