"""Changes to records that are stored already: correcting their times, and deleting old ones. The functions block."""

import sqlite3

from gateway.notation import DAY
from gateway.records.store.notes import SITE_KINDS
from gateway.records.store.rows import drop_summaries

_MILESTONE_EVERY = 3600
_FIRST_RUN = 16  # This is above the `copy` of any sample that an earlier format stored.
_TIME_COLUMNS = {"notes": "time", "limits": "time", "gateway_limits": "time", "phases": "start"}


def run_number(connection: sqlite3.Connection, token: int) -> int:
    """Returns the number of the present run, and begins a new run if the token has changed."""
    counters = dict(connection.execute("SELECT name, value FROM counters WHERE name IN ('run', 'run token')"))
    return int(counters["run"]) if counters.get("run token") == token else begin_run(connection, token)


def begin_run(connection: sqlite3.Connection, token: int) -> int:
    query = "SELECT coalesce(max(value) + 1, ?) FROM counters WHERE name = 'run'"
    (run,) = connection.execute(query, (_FIRST_RUN,)).fetchone()
    connection.executemany("INSERT OR REPLACE INTO counters VALUES (?, ?)", [("run", run), ("run token", token)])
    return int(run)


def move_run(connection: sqlite3.Connection, run: int, new_run: int, first: float, last: float, step: int) -> None:
    """Adds the step to the times of a run's rows, which lie from `first` to `last`.

    They get the new number, so a moved sample never takes the key of one that has yet to move.
    """
    values = {"run": run, "new": new_run, "first": first, "last": last, "step": step}
    connection.execute(
        "UPDATE samples SET start = start + :step, copy = :new WHERE start BETWEEN :first AND :last AND copy = :run",
        values,
    )
    for table, time in _TIME_COLUMNS.items():
        moved = f"{time} = {time} + :step, run = :new"
        connection.execute(f"UPDATE OR REPLACE {table} SET {moved} WHERE {time} >= :first AND run = :run", values)
    drop_summaries(connection, min(first, first + step), max(last, last + step))


def advance_and_prune(connection: sqlite3.Connection, seconds: float, now: float, keep: float) -> None:
    """Adds to the count of recorded seconds, and once an hour deletes the records that are older than `keep`.

    The count says how long the gateway has really been recording, so a wrong clock cannot delete records.
    """
    (before,) = connection.execute("SELECT total(value) FROM counters WHERE name = 'recorded'").fetchone()
    recorded = round(before + seconds)
    connection.execute("INSERT OR REPLACE INTO counters VALUES ('recorded', ?)", (recorded,))
    if before // _MILESTONE_EVERY == recorded // _MILESTONE_EVERY:
        return
    connection.execute("INSERT OR REPLACE INTO milestones VALUES (?, ?)", (recorded, round(now)))
    # The earliest of all later milestones is taken, so one that was set under a wrong clock counts for nothing.
    (earliest,) = connection.execute(
        "SELECT min(time) FROM milestones WHERE recorded >= (SELECT max(recorded) FROM milestones WHERE recorded <= ?)",
        (recorded - keep,),
    ).fetchone()
    if earliest is not None:
        _delete_before(connection, min(earliest, now - keep))


def _delete_before(connection: sqlite3.Connection, cutoff: float) -> None:
    for table in ("samples", "phases"):
        connection.execute(f"DELETE FROM {table} WHERE start < :t AND start + seconds <= :t", {"t": cutoff})
    connection.execute("DELETE FROM plant_days WHERE start < ?", (cutoff - DAY,))
    drop_summaries(connection, 0, cutoff)
    # An alarm that was still active then keeps its beginning, and the acknowledgements after it.
    active = (
        "SELECT device, key, max(id) AS id, kind FROM notes WHERE time < :t AND kind IN ('raised', 'cleared')"
        " GROUP BY device, key"
    )
    of_alarms = (
        f"SELECT kept.id FROM ({active}) AS last JOIN notes AS kept USING (device, key)"
        " WHERE last.kind = 'raised' AND kept.id >= last.id"
    )
    # These notes say which rooms and channels should have been recorded since.
    last_pauses = "SELECT max(id) FROM notes WHERE time < :t AND kind = 'pause' GROUP BY device"
    is_kept = f"kind IN {SITE_KINDS} OR id IN ({of_alarms} UNION {last_pauses})"
    connection.execute(f"DELETE FROM notes WHERE time < :t AND NOT ({is_kept})", {"t": cutoff})
    connection.execute(
        "INSERT INTO counters VALUES ('kept from', :t) ON CONFLICT (name) DO UPDATE SET value = max(value, :t)",
        {"t": round(cutoff)},
    )
