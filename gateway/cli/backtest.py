import math
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import click
from pydantic import ValidationError

from gateway.alarms.guard import backtest as engine
from gateway.alarms.guard.defaults import Regulation
from gateway.alarms.guard.logger_column import LoggerColumn, LoggerGap
from gateway.alarms.guard.logger_file import read_column
from gateway.alarms.guard.logger_times import DateOrder
from gateway.alarms.guard.rule import Limits
from gateway.cli.durations import exact_duration
from gateway.cli.options import config_option, json_option
from gateway.cli.terminal import out, print_json, say, table
from gateway.commissioning.past_alarms import NothingToTry, try_limits
from gateway.config.guard_keys import COLD, WARM
from gateway.config.limits import LimitsConfig, parse_limit
from gateway.config.loading import load_site
from gateway.errors import BadInput, Failure
from gateway.notation import quote
from gateway.records.report.period import parse_time
from gateway.system.clock import use_time_zone
from gateway.translation.translator import ENGLISH

_MOST_GAPS_SHOWN = 5


class _Result(NamedTuple):
    device: str
    title: str
    point: str | None
    outcome: engine.BacktestResult


@click.command()
@config_option
@click.argument("device", required=False)
@click.option("--from", "start", metavar="TIME", help="Local: 2026-03-01, 2026-03-01T17:30, or 7d for a week ago.")
@click.option("--to", "stop", metavar="TIME", help="A date alone includes that day.")
@click.option("--point", metavar="KEY", help="The measurement to try, if it is not the room's temperature.")
@click.option(
    "--csv", "file", type=click.Path(path_type=Path), metavar="FILE", help="A logger's file, not the records."
)
@click.option("--column", metavar="NAME", help="With --csv: the temperature's column, its number, or its entity.")
@click.option("--changes-only", is_flag=True, help="With --csv: each reading holds until the next row.")
@click.option("--setpoint", metavar="N", help="With --csv: what the room is set to.")
@click.option("--dates", type=click.Choice(get_args(DateOrder)), help="With --csv: how to read 03/04/26.")
@click.option(
    "--time-zone", metavar="ZONE", help="With --csv: the logger's, like Europe/Rome.  [default: this machine's]"
)
@click.option("--above", metavar="N", help="Another upper limit to try.")
@click.option("--below", metavar="N", help="Another lower limit to try.")
@click.option("--delay", metavar="DURATION", help="Another delay to try, like 30m.")
@json_option
def backtest(
    config_path: Path,
    device: str | None,
    start: str | None,
    stop: str | None,
    point: str | None,
    file: Path | None,
    column: str | None,
    changes_only: bool,
    setpoint: str | None,
    dates: DateOrder | None,
    time_zone: str | None,
    above: str | None,
    below: str | None,
    delay: str | None,
    as_json: bool,
) -> None:
    """List the alarms that the limits would have raised, on the site's records or on a logger's CSV file."""
    other = _other_limits(point=point, above=above, below=below, delay=delay)
    if file:
        if device or point:
            raise BadInput("--csv takes no device and no --point; name the temperature with --column")
        _use_loggers_zone(time_zone)
        period = _period(start, stop)
        results = [_on_file(file, column, setpoint, dates, other, *period, is_changes_only=changes_only)]
    elif column or changes_only or setpoint or dates or time_zone:
        options = "--column, --changes-only, --setpoint, --dates and --time-zone"
        raise BadInput(f"{options} describe a logger's file; add --csv FILE")
    else:
        results = list(_on_records(config_path, device, other, start, stop))
    if as_json:
        print_json(_as_json(results))
    else:
        for result in results:
            _show(result)


def _other_limits(**given: str | None) -> LimitsConfig:
    try:
        return LimitsConfig.model_validate(given)
    except ValidationError as error:
        mistake = error.errors()[0]
        cause = mistake.get("ctx", {}).get("error")
        option = (*mistake["loc"], *getattr(cause, "where", ()))[0]
        raise BadInput(f"--{option}: {cause or mistake['msg']}") from None


def _use_loggers_zone(name: str | None) -> None:
    try:
        use_time_zone(ZoneInfo(name).key if name else None)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise BadInput(f"--time-zone: {quote(name)} is no time zone; write it like Europe/Rome") from None


def _period(start: str | None, stop: str | None) -> tuple[float, float]:
    begins = parse_time(start) if start else 0
    ends = parse_time(stop, is_end=True) if stop else math.inf
    if begins >= ends:
        raise BadInput("the period ends before it begins; swap its two times")
    return begins, ends


def _on_file(
    file: Path,
    name: str | None,
    written_setpoint: str | None,
    dates: DateOrder | None,
    limits: LimitsConfig,
    start: float,
    stop: float,
    *,
    is_changes_only: bool,
) -> _Result:
    setpoint = _setpoint(written_setpoint, limits)
    column = read_column(file, name, dates, is_changes_only=is_changes_only)
    _describe_file(column, limits.delay)
    readings = column.readings(setpoint, start, stop)
    outcome = engine.backtest(readings, limits.sides, Regulation(is_fahrenheit=column.is_fahrenheit))
    _describe_gaps(column, list(column.gaps(start, stop)), outcome.limits)
    if column.is_changes_only and stop > column.times[-1]:
        _describe_last_reading(column, outcome.limits)
    if not outcome.seconds:
        raise Failure(f"{file} has no readings in this period; check --from and --to")
    device = name if name and not column.is_by_number else column.name
    return _Result(device, column.name, None, outcome)


def _describe_file(column: LoggerColumn, delay: float) -> None:
    for notice in column.notices:
        say(notice)
    if column.is_home_assistant:
        say("This is Home Assistant's history, which records only changes, so each reading holds until the next row.")
    if missing := sum(map(math.isnan, column.values)):
        say(f"{missing} of {len(column.values)} rows hold no reading, and count as gaps.")
    if column.is_fahrenheit:
        say("The column is in °F, so the setpoint and the limits are taken as °F too.")
    if hourly_until := column.hourly_until:
        say(
            f"Until {ENGLISH.time(hourly_until)} it seems to have only hourly means, so a short peak may be missed, "
            "and an alarm may be an hour off."
        )
    if column.is_changes_only:
        _describe_longest_hold(column, delay)
    elif column.interval > delay / 2:
        every = ENGLISH.duration(column.interval)
        risk = "a short peak may be missed, or be taken for an alarm"
        if column.is_regular:
            say(f"It has a reading only every {every}, so {risk}.")
        else:
            say(f"Its rows are unevenly spaced, typically by {every}. Unless it records every change, {risk}.")
    say(f"The file runs from {ENGLISH.time(column.times[0])} to {ENGLISH.time(column.times[-1])}.")


def _describe_longest_hold(column: LoggerColumn, delay: float) -> None:
    """Names the longest reading, because a file of changes cannot tell a steady room from a logger that was off."""
    readings = column.readings(None, -math.inf, math.inf)
    longest = max(readings, key=lambda reading: reading.stop - reading.start, default=None)
    if longest and longest.stop - longest.start > delay:
        length = ENGLISH.duration(longest.stop - longest.start)
        say(f"The reading that holds longest is {longest.value:g}, for {length} from {ENGLISH.time(longest.start)}.")


def _describe_gaps(column: LoggerColumn, gaps: list[LoggerGap], limits: Limits | None) -> None:
    if not gaps:
        say("No time was dropped as a gap.")
        return
    say(f"Dropped for lack of readings: {_count_and_total(gaps)}.")
    if outside := [gap for gap in gaps if _is_outside(gap.value_before, limits)]:
        say(f"An alarm may be missing, because a reading outside the limits began {_count_and_total(outside)}:")
        outside.sort(key=lambda gap: gap.stop - gap.start, reverse=True)
        for gap in sorted(outside[:_MOST_GAPS_SHOWN]):
            length = ENGLISH.duration(gap.stop - gap.start)
            say(f"  {length} from {ENGLISH.time(gap.start)}, after a reading of {gap.value_before:g}")
        if shorter := outside[_MOST_GAPS_SHOWN:]:
            say(f"  and {len(shorter)} more, none of them longer")
    if not column.is_changes_only:
        say("If the file records only changes, add --changes-only, and each reading holds until the next row.")


def _count_and_total(gaps: list[LoggerGap]) -> str:
    total = ENGLISH.duration(sum(gap.stop - gap.start for gap in gaps))
    return f"1 gap of {total}" if len(gaps) == 1 else f"{len(gaps)} gaps of {total} in all"


def _describe_last_reading(column: LoggerColumn, limits: Limits | None) -> None:
    value = column.values[-1]
    if math.isnan(value):
        return
    when = ENGLISH.time(column.times[-1])
    say(f"The last reading, {value:g} on {when}, has no known end, so no time after it is counted.")
    if _is_outside(value, limits):
        say("It is outside the limits, so an alarm may have followed.")


def _is_outside(value: float, limits: Limits | None) -> bool:
    return limits is not None and (limits.is_broken(WARM, value) or limits.is_broken(COLD, value))


def _setpoint(written: str | None, limits: LimitsConfig) -> float | None:
    if written is None:
        if limits.sides.names_a_limit:
            return None
        raise BadInput("--csv needs --setpoint, from which the default limits follow; or give --above or --below")
    try:
        if (setpoint := parse_limit(written)) is not False:
            return setpoint
    except ValueError:
        pass
    raise BadInput(f"--setpoint: {quote(written)} is not a temperature; write it like -18 or 3.5")


def _on_records(
    config_path: Path, name: str | None, other: LimitsConfig, start: str | None, stop: str | None
) -> Iterator[_Result]:
    site = load_site(config_path)
    use_time_zone(site.config.time_zone)
    period = _period(start, stop)
    devices = [site.find_device(name)[1]] if name else site.config.devices
    left_out = []
    for device in devices:
        try:
            trial = try_limits(site, device, *period, other)
        except NothingToTry as reason:
            left_out.append(str(reason))
            continue
        for key, outcome in trial.outcomes.items():
            title = device.names.get(key) or trial.profile.points[key].title
            yield _Result(device.slug, f"{device.name}, {title}", key, outcome)
    if len(left_out) == len(devices):
        raise Failure("\n".join(left_out) or f"{config_path} has no devices; add one")
    for line in left_out:
        say(line)


def _as_json(results: list[_Result]) -> dict[str, object]:
    alarms = [(alarm, result) for result in results for alarm in result.outcome.alarms]
    alarms.sort(key=lambda pair: pair[0].start)
    entries = []
    for alarm, result in alarms:
        entry: dict[str, object] = {
            "device": result.device,
            "key": alarm.key,
            "start": _local_iso(alarm.start),
            "end": _local_iso(alarm.end),
            "peak": alarm.peak,
            "limit": alarm.limit,
        }
        if result.point:
            entry["point"] = result.point
        entries.append(entry)
    return {"hours": round(max(result.outcome.seconds for result in results) / 3600, 2), "alarms": entries}


def _local_iso(moment: float | None) -> str | None:
    return None if moment is None else datetime.fromtimestamp(round(moment)).astimezone().isoformat()


def _show(result: _Result) -> None:
    outcome = result.outcome
    limits = result.outcome.limits
    count = {0: "no alarm", 1: "1 alarm"}.get(len(outcome.alarms), f"{len(outcome.alarms)} alarms")
    click.echo(f"{result.title}: {count} in {ENGLISH.duration(outcome.seconds)} of readings")
    if limits:
        sides = {"above": limits.high, "below": limits.low}
        beyond = " or ".join(f"{side} {limit:g}" for side, limit in sides.items() if limit is not None)
        click.echo(f"  Limits at the end: {beyond or 'none'}, for {exact_duration(limits.delay)}")
    if outcome.alarms:
        listing = table("Alarm", "Raised", "Ended", "Limit", "Peak")
        for alarm in outcome.alarms:
            ended = "still stands" if alarm.end is None else ENGLISH.time(alarm.end)
            listing.add_row(alarm.key, ENGLISH.time(alarm.start), ended, f"{alarm.limit:g}", f"{alarm.peak:g}")
        out.print(listing)
