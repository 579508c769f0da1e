"""Database format 3 kept one list of what everybody was told, and a queue of unsent messages for each URL."""

import hashlib
from collections.abc import Iterable
from typing import Literal, NamedTuple

from gateway.alarms.notify.compare import Counts, NotificationLogEntry
from gateway.alarms.notify.routing import wants
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import Problem
from gateway.alarms.problems.stored import Format3Problem, load_problem
from gateway.config.notify import TargetConfig
from gateway.serialization.state import State, StateKind, Timestamp


class QueuedMessage(NamedTuple):
    kind: Literal["raised", "over", "reminder"]
    problem: Format3Problem
    time: Timestamp
    reading: str


# The first is named by the problems' ids, and the second by `url_key`.
TOLD = StateKind[Format3Problem]("told", Format3Problem)
QUEUES = StateKind[list[QueuedMessage]]("notifications", list[QueuedMessage])


def url_key(url: str) -> str:
    return hashlib.sha256(url.encode()).hexdigest()[:16]


def take_over(
    told: State[Format3Problem],
    queues: State[list[QueuedMessage]],
    targets: Iterable[TargetConfig],
    problems: Problems,
    now: float,
) -> dict[str, NotificationLogEntry]:
    """Empties both, and gives each URL's record. What has ended but is not yet told goes back on the list."""
    believed = {problem.id: problem for problem in map(load_problem, told.values())}
    queued = {key: [(kind, load_problem(each), time) for kind, each, time, _ in queue] for key, queue in queues.items()}
    known = believed | {problem.id: problem for queue in queued.values() for _, problem, _ in queue}
    ended_at = {problem.id: time for queue in queued.values() for kind, problem, time in queue if kind == "over"}
    for problem in known.values():
        if problem.device and not problems.find(problem.device, problem.condition.name):
            problems.add_ended(problem._replace(ended=ended_at.get(problem.id, now)))
    records: dict[str, NotificationLogEntry] = {}
    for target in targets if known else ():
        key = url_key(target.url)
        records[key] = NotificationLogEntry()
        first_unsent = {problem.id: kind for kind, problem, _ in reversed(queued.get(key, []))}
        for problem in known.values():
            if problem.device and wants(target, problem) and first_unsent.get(problem.id) != "raised":
                is_believed = problem.id in believed or problem.id in first_unsent
                records[f"{key} {problem.matter}"] = _told(problem, is_believed, now)
    told.clear()
    queues.clear()
    return records


def _told(problem: Problem, is_believed: bool, now: float) -> NotificationLogEntry:
    return NotificationLogEntry(
        problem.condition.level if is_believed else None, now, {problem.condition.name: Counts(1, 0)}
    )
