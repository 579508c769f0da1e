"""Ends the pauses, snoozes and timers in a backup's database.

They may have ended since, and would then silence a room in use, or write to its controller.
"""

import contextlib
import sqlite3
from pathlib import Path

from gateway.alarms.problems.problem import Problem
from gateway.alarms.problems.stored import PAUSES, PROBLEMS, StoredPause, load_pause, load_problem, store_problem
from gateway.config.notify import DEFAULT_SNOOZE
from gateway.config.schema import Config
from gateway.records.backup.unwritable import not_written
from gateway.records.store import database, rows
from gateway.records.store.copies import state_in_copy
from gateway.records.store.notes import ENDED_BY_RESTORE, Note
from gateway.records.store.state_table import read_state, write_state
from gateway.serialization.codec import to_json
from gateway.timers.stored import TIMERS, Timer
from gateway.translation.phrases import backup as phrases
from gateway.translation.text import Text


def end_pauses(draft: Path, config: Config, now: float) -> list[Text]:
    """Ends each pause that would still be running, and returns a notice for each. Every call blocks."""
    names = {device.slug: device.name for device in config.devices}
    try:
        stored = state_in_copy(draft, PAUSES)
        running = {slug: pause for slug, pause in stored.items() if slug in names and _is_running(pause, now)}
        if running:
            _write_ends(draft, running, now, is_recorded=bool(config.history))
    except sqlite3.Error as error:
        raise not_written(draft, error) from None
    return [_notice(names[slug], pause) for slug, pause in running.items()]


def end_snoozes(draft: Path, config: Config, now: float) -> list[Text]:
    """Ends each acknowledgement that would still silence an alarm, and returns a notice for each room and person."""
    names = {None: config.site_name} | {device.slug: device.name for device in config.devices}
    snooze = config.notify.snooze if config.notify else DEFAULT_SNOOZE
    try:
        stored = map(load_problem, state_in_copy(draft, PROBLEMS).values())
        snoozed = [problem for problem in stored if problem.device in names and _is_snoozed(problem, snooze, now)]
        if snoozed:
            _write_unanswered(draft, snoozed, now)
    except sqlite3.Error as error:
        raise not_written(draft, error) from None
    ended = {(names[problem.device], problem.acknowledged.by) for problem in snoozed if problem.acknowledged}
    return [phrases.RESTORE_ENDS_SNOOZE(room=room, name=name) for room, name in sorted(ended)]


def end_timers(draft: Path, replaced: Path) -> None:
    """Fails the timers of the backup, and of the database that it replaces.

    The gateway then warns of each one whose value the controller still holds.
    """
    try:
        timers = state_in_copy(draft, TIMERS) | _timers_in(replaced)
        if timers:
            with contextlib.closing(sqlite3.connect(draft)) as connection, connection:
                database.migrate(connection)
                for name, timer in timers.items():
                    write_state(connection, TIMERS, name, to_json({**timer, "failure": timer["failure"] or "restored"}))
    except sqlite3.Error as error:
        raise not_written(draft, error) from None


def _timers_in(path: Path) -> dict[str, Timer]:
    """Reads a database's timers if it can, and makes no file beside it, since the restore may yet be refused."""
    has_index_of_log = Path(f"{path}-shm").exists()
    uri = f"{path.absolute().as_uri()}?mode=ro&immutable={int(not has_index_of_log)}"
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(uri, uri=True)) as connection:
        return read_state(connection, TIMERS).values
    return {}


def _is_snoozed(problem: Problem, snooze: float, now: float) -> bool:
    if not (problem.acknowledged and problem.is_alarm and problem.is_active):
        return False
    return problem.acknowledged.time + (problem.snooze_for or snooze) > now


def _write_unanswered(draft: Path, alarms: list[Problem], now: float) -> None:
    with contextlib.closing(sqlite3.connect(draft)) as connection, connection:
        for alarm in alarms:
            unanswered = alarm._replace(unanswered_since=now, acknowledged=None, snooze_for=None)
            write_state(connection, PROBLEMS, alarm.id, to_json(store_problem(unanswered)))


def _is_running(pause: StoredPause, now: float) -> bool:
    until = load_pause(pause).until
    return until is None or until > now


def _write_ends(draft: Path, pauses: dict[str, StoredPause], now: float, *, is_recorded: bool) -> None:
    with contextlib.closing(sqlite3.connect(draft)) as connection, connection:
        database.migrate(connection)
        for slug, pause in pauses.items():
            # The gateway ends a pause of no length at once, and then sends the alarms that it had silenced.
            expired = StoredPause(pause.by, pause.time, pause.note, seconds=0)
            write_state(connection, PAUSES, slug, to_json(expired))
            if is_recorded:
                rows.add_notes(connection, [Note(now, slug, "pause", reason=ENDED_BY_RESTORE)])


def _notice(room: str, pause: StoredPause) -> Text:
    phrase = phrases.RESTORE_ENDS_OUT_OF_USE if pause.is_out_of_use else phrases.RESTORE_ENDS_PAUSE
    return phrase(room=room, name=pause.by)
