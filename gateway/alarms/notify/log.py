"""The stored record of what each recipient was last told about each matter."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gateway.alarms.delivery.message import identity_of
from gateway.alarms.problems.problem import Level
from gateway.config.notify import TargetConfig
from gateway.serialization.state import State, StateKind, Timestamp
from gateway.system.clock import corrected


class Counts(NamedTuple):
    """The occurrences and acknowledgements that a condition had at a recipient's last message about it."""

    occurrences: int
    acknowledgements: int
    # This is the id of the first occurrence whose end is untold. Its button stands for the later ones too.
    first_alarm: int = 0


class NotificationLogEntry(NamedTuple):
    """One recipient's knowledge of one matter. It is stored as it is, so its fields keep their positions."""

    believed: Level | None = None  # The recipient believes that a problem of this level is active.
    at: Timestamp = 0
    counts: Mapping[str, Counts] = {}  # These are named by their conditions.
    # An alarm that began at this time was due to the recipient, who has not heard of its end, and maybe of nothing.
    alarm_since: Timestamp | None = None
    was_quiet: bool = False  # The recipient has heard only of quiet alarms.


class RoutingInForce(NamedTuple):
    digest: str  # This stands for all that decides who is told.
    since: Timestamp


# `entry_name` names each entry. A recipient's key alone marks a recipient that is known.
NOTIFICATION_LOG = StateKind[NotificationLogEntry]("recipients", NotificationLogEntry)
# A recipient's key is here from a message that has failed until one arrives.
UNCONFIRMED_RECIPIENTS = StateKind[Timestamp]("unconfirmed recipients", Timestamp)
# The one entry is named "routing".
ROUTING = StateKind[RoutingInForce]("routing", RoutingInForce)


def entry_name(recipient: str, matter: str) -> str:
    """Returns the name under which the entry about a matter is stored for the recipient with this key."""
    return f"{recipient} {matter}"


def routing_known_since(
    stored: State[RoutingInForce], targets: Sequence[TargetConfig], offline_after: float, now: float
) -> float:
    """Returns from when on earlier runs have routed alarms as this one does. That is never, just after a change."""
    rules = [(identity_of(each.url), each.after, each.devices, each.hours, each.days) for each in targets]
    digest = hashlib.sha256(repr((rules, offline_after)).encode()).hexdigest()[:16]
    before = stored.setdefault("routing", RoutingInForce(digest, 0))  # An earlier release has stored none.
    if before.digest == digest:
        return before.since
    stored["routing"] = RoutingInForce(digest, now)
    return math.inf


def correct_times(entries: State[NotificationLogEntry], routing: State[RoutingInForce], step: float) -> None:
    """Moves the times of this run by a step of the clock."""
    for key, entry in list(entries.items()):
        alarm_since = entry.alarm_since and corrected(entry.alarm_since, step)
        entries[key] = entry._replace(at=corrected(entry.at, step), alarm_since=alarm_since)
    for key, in_force in list(routing.items()):
        routing[key] = in_force._replace(since=corrected(in_force.since, step))
