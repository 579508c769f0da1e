"""Reading the records. Every call blocks. Rows come in small batches, so that no reader holds up the writer."""

import sqlite3
from collections.abc import Collection, Iterator
from pathlib import Path

from gateway.store import database
from gateway.store.rows import Note, Sample, Series
from gateway.support.errors import Failure

_BATCH = 5000
_FIRST_FORMAT_WITH_RECORDS = 2
_LONGEST_SAMPLE = 86400


class Records:
    def __init__(self, path: Path) -> None:
        none_yet = Failure(f"there are no records in {path}; set 'history: true' and let the gateway run")
        try:
            if not path.exists():
                raise none_yet
            self._connection = database.open_for_reading(path)
            if database.version_of(self._connection) < _FIRST_FORMAT_WITH_RECORDS:
                raise none_yet
            self._series = {row[0]: Series(*row[1:]) for row in self._connection.execute("SELECT * FROM series")}
        except (OSError, sqlite3.Error) as error:
            raise Failure(f"cannot read {path} ({error}); if it is the service's, use sudo") from None

    def close(self) -> None:
        self._connection.close()

    def series(self, devices: Collection[str]) -> list[Series]:
        return [series for series in self._series.values() if series.device in devices]

    def device_names(self) -> dict[str, str]:
        return {series.device: series.device_name for series in self._series.values()}

    def first_time(self) -> int | None:
        (start,) = self._connection.execute(
            "SELECT min(t) FROM (SELECT min(start) AS t FROM samples UNION SELECT min(time) FROM notes)"
        ).fetchone()
        return None if start is None else int(start)

    def samples(self, wanted: Collection[Series], start: float, stop: float) -> Iterator[Sample]:
        """All that overlap the period, by time."""
        factors = {number: series.factor for number, series in self._series.items() if series in wanted}
        query = (
            "SELECT * FROM samples WHERE (start, series, copy) > (?, ?, ?) AND start < ? AND start + seconds > ?"
            f" AND series IN ({', '.join(map(str, factors))}) ORDER BY start, series, copy LIMIT {_BATCH}"
        )
        after = (int(start) - _LONGEST_SAMPLE, 0, 0)
        while rows := self._connection.execute(query, (*after, stop, start)).fetchall():
            for begin, number, _, seconds, low, mean, high in rows:
                factor = factors[number]
                yield Sample(self._series[number], begin, begin + seconds, low / factor, mean / factor, high / factor)
            after = rows[-1][:3]

    def notes(self, device: str) -> Iterator[Note]:
        """In the order in which they happened, whatever the clock said."""
        query = f"SELECT * FROM notes WHERE device = ? AND id > ? ORDER BY id LIMIT {_BATCH}"
        after = 0
        while rows := self._connection.execute(query, (device, after)).fetchall():
            yield from (Note(*row[1:]) for row in rows)
            after = rows[-1][0]

    def latest_notes(self, device: str, count: int) -> list[Note]:
        query = "SELECT * FROM notes WHERE device = ? ORDER BY id DESC LIMIT ?"
        return [Note(*row[1:]) for row in self._connection.execute(query, (device, count))]
