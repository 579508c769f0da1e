"""Converts the state of database format 3: one list of the notified problems, and a queue for each URL."""

import hashlib
from collections.abc import Iterable
from typing import Literal, NamedTuple

from gateway.alarms.notify.log import Counts, NotificationLogEntry, entry_name
from gateway.alarms.notify.routing import wants_level
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Problem
from gateway.alarms.problems.stored import Format3Problem, load_problem
from gateway.config.notify import TargetConfig
from gateway.serialization.state import State, StateKind, Timestamp


class QueuedMessage(NamedTuple):
    """A message that format 3 had not sent yet."""

    kind: Literal["raised", "over", "reminder"]
    problem: Format3Problem
    time: Timestamp
    reading: str


# The first is named by the problems' ids, and the second by `url_key`.
NOTIFIED = StateKind[Format3Problem]("told", Format3Problem)
QUEUES = StateKind[list[QueuedMessage]]("notifications", list[QueuedMessage])


def url_key(url: str) -> str:
    return hashlib.sha256(url.encode()).hexdigest()[:16]


def take_over(
    notified: State[Format3Problem],
    queues: State[list[QueuedMessage]],
    targets: Iterable[TargetConfig],
    problems: Problems,
    now: float,
) -> dict[str, NotificationLogEntry]:
    """Empties both kinds of state, and returns the log entries of each URL.

    A problem that has ended goes back on the list, so that its all-clear can still be sent.
    """
    believed = {problem.id: problem for problem in map(load_problem, notified.values())}
    known = dict(believed)
    ended_at: dict[str, float] = {}
    first_unsent: dict[tuple[str, str], str] = {}  # This is the kind of the first message, by URL and problem.
    for key, queue in queues.items():
        for message in queue:
            problem = load_problem(message.problem)
            known[problem.id] = problem
            first_unsent.setdefault((key, problem.id), message.kind)
            if message.kind == "over":
                ended_at[problem.id] = message.time
    for problem in known.values():
        if problem.device and not problems.find(problem.device, problem.condition.name):
            problems.add_ended(problem._replace(ended=ended_at.get(problem.id, now)))
    entries: dict[str, NotificationLogEntry] = {}
    if known:
        for target in targets:
            key = url_key(target.url)
            entries[key] = NotificationLogEntry()
            for problem in known.values():
                unsent = first_unsent.get((key, problem.id))
                if problem.device and wants_level(target, problem.condition.level) and unsent != "raised":
                    is_believed = problem.id in believed or unsent is not None
                    entries[entry_name(key, problem.matter)] = _log_entry(problem, is_believed, now)
    notified.clear()
    queues.clear()
    return entries


def _log_entry(problem: Problem, is_believed: bool, now: float) -> NotificationLogEntry:
    believed = problem.condition.level if is_believed else None
    return NotificationLogEntry(believed, now, {problem.condition.name: Counts(1, 0)})
