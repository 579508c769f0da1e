"""Logs the changes of the list of problems."""

import logging

from gateway.alarms.problems.problem import BROKER, OFFLINE, PART_CRASHED, STORAGE, ProblemChange
from gateway.alarms.problems.wording import event_message, headline
from gateway.bus import stats
from gateway.translation.translator import Translator, Vocabulary, english

log = logging.getLogger(__name__)

# The device, the store and the broker's connection log these themselves, with their causes.
_LOGGED_AT_SOURCE = (OFFLINE, STORAGE, BROKER, PART_CRASHED, *stats.FAULTS)


def log_change(vocabulary: Vocabulary, change: ProblemChange) -> None:
    translator = Translator("en", vocabulary)
    problem = change.problem
    if change.kind == "paused" and change.pause and change.pause.is_out_of_use:
        log.info("%s: put out of use by %r", change.device, change.pause.by)
    elif change.kind == "paused" and change.pause:
        log.info("%s: paused for %s by %r", change.device, translator.duration(change.pause.seconds), change.pause.by)
    elif change.kind == "resumed" and change.pause and change.pause.is_out_of_use:
        log.info("%s: is back in use, and is guarded again", change.device)
    elif change.kind == "resumed":
        log.info("%s: its pause has ended", change.device)
    elif change.acknowledgement and problem:
        log.info("%s: acknowledged by %r", translator.say(headline(problem)), change.acknowledgement.by)
    elif not problem or problem.condition.key in _LOGGED_AT_SOURCE:
        return
    elif change.is_event:
        level = logging.WARNING if problem.is_active else logging.INFO
        log.log(level, "%s", translator.say(event_message(problem)))
    elif not problem.device and change.kind in ("raised", "unmuted"):
        log.warning("%s", english(problem.condition.text, translator))
    elif not problem.device and change.kind == "cleared":
        log.info("no longer so: %s", translator.say(problem.condition.text))
