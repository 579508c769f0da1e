"""The records as CSV that Excel opens right: one table, whose column `kind` says what each row is."""

import csv
import io
import itertools
from collections.abc import Iterator, Mapping
from functools import lru_cache

from gateway.report.period import Alarm, Gap, Period, happenings, local, with_gaps
from gateway.store.records import Records

COLUMNS = ("local_time", "start", "end", "seconds", "device", "kind", "name", "code", "unit", "min", "mean", "max")
EXCEL_ROWS = 1_048_576
_ROWS_A_CHUNK = 1000
Row = tuple[object, ...]


def csv_chunks(records: Records, devices: Mapping[str, str], period: Period, decimal_comma: bool) -> Iterator[str]:
    """`devices` gives the name for each topic level."""
    yield "\ufeff"  # without the mark, Excel reads °C as Â°C
    rows = itertools.chain(
        [COLUMNS], _measurements(records, devices, period, decimal_comma), _notes(records, devices, period)
    )
    while chunk := list(itertools.islice(rows, _ROWS_A_CHUNK)):
        text = io.StringIO()
        csv.writer(text, delimiter=";" if decimal_comma else ",").writerows(chunk)
        yield text.getvalue()


@lru_cache(maxsize=4096)
def _as_text(text: str) -> str:
    """A cell that begins like a formula would be run as one. So would one after the other style's separator."""
    for separator in ";,":
        for sign in "=+-@":
            text = text.replace(separator + sign, f"{separator}'{sign}")
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


@lru_cache(maxsize=256)
def _when(start: float | None, stop: float | None) -> Row:
    """Excel reads the first column as a date. The others hold the offset, which it cannot."""
    begin, end = (local(time).isoformat(timespec="seconds") if time is not None else "" for time in (start, stop))
    seconds = round(stop - start) if start is not None and stop is not None and stop >= start else ""
    return (begin or end)[:19].replace("T", " "), begin, end, seconds


def _measurements(records: Records, devices: Mapping[str, str], period: Period, decimal_comma: bool) -> Iterator[Row]:
    all_series = records.series(devices)
    labels = {s: (_as_text(devices[s.device]), _as_text(s.name), _as_text(s.unit)) for s in all_series}
    point = "," if decimal_comma else "."
    for item in with_gaps(records.samples(set(all_series), period.start, period.stop), all_series, period):
        series = item.series
        device, name, unit = labels[series]
        if isinstance(item, Gap):
            yield *_when(item.start, item.stop), device, "gap", name, "", "", "", "", ""
            continue
        kind = "measurement" if series.target_of is None else "setpoint"
        decimals = series.decimals
        numbers = f"{item.low:.{decimals}f} {item.mean:.{decimals + 1}f} {item.high:.{decimals}f}"
        yield (*_when(item.start, item.stop), device, kind, name, "", unit, *numbers.replace(".", point).split())
    for slug in devices.keys() - {series.device for series in all_series}:
        yield (*_when(period.start, period.stop), _as_text(devices[slug]), "gap", "No records", "", "", "", "", "")


def _notes(records: Records, devices: Mapping[str, str], period: Period) -> Iterator[Row]:
    for slug, name in {"": "", **devices}.items():
        for item in happenings(records, slug, period):
            if isinstance(item, Alarm):
                when, kind, text = _when(item.raised, item.cleared), "alarm", item.name
            else:
                when, kind, text = _when(item.time, None), item.kind, item.text
            yield *when, _as_text(name), kind, _as_text(text), _as_text(item.code), "", "", "", ""
