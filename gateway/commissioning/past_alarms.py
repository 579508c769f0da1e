"""Tries a device's limits on the site's own records. Every call blocks."""

import contextlib
import sqlite3
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

from gateway.alarms.guard.assignment import cooled_measurement, has_night, limits_from_config, number_in, regulation_of
from gateway.alarms.guard.backtest import BacktestResult, PastReading, backtest
from gateway.alarms.problems.known_settings import LAST_SETTINGS
from gateway.config.buses import DeviceConfig
from gateway.config.limits import ConfiguredLimits, LimitsConfig
from gateway.config.loading import Site
from gateway.errors import Failure
from gateway.profiles.limits import Values
from gateway.profiles.profile import Profile
from gateway.records.report.alarms import pauses_in, times_out_of_use
from gateway.records.store import database
from gateway.records.store.notes import Note
from gateway.records.store.records import Records
from gateway.records.store.rows import Series
from gateway.records.store.state_table import read_state
from gateway.translation.phrases import guard as phrases


class NothingToTry(Failure):
    """The device has no records in the period, or no limits."""


class LimitsTrial(NamedTuple):
    """The alarms that a device's limits would have raised."""

    profile: Profile
    outcomes: dict[str, BacktestResult]  # The key is the measurement's.


def try_limits(
    site: Site, device: DeviceConfig, start: float, stop: float, other: LimitsConfig | None = None
) -> LimitsTrial:
    """Backtests a device's limits. What `other` sets overrides them, for its point or else for the room."""
    try:
        with contextlib.closing(Records(site.database)) as records:
            return _try_limits(site, records, device, start, stop, other or LimitsConfig())
    except sqlite3.Error as error:
        raise Failure(f"cannot read {site.database} ({error}); if it is the service's, use sudo") from None


def _try_limits(
    site: Site, records: Records, device: DeviceConfig, start: float, stop: float, other: LimitsConfig
) -> LimitsTrial:
    recorded = records.series({device.slug})
    model, settings = _last_settings(site, device)
    profile = _profile_of(site, device.model or model, recorded) if recorded else None
    if not profile:
        raise NothingToTry(phrases.NO_RECORDS_TO_TRY(name=device.name))
    thermostat = profile.header.thermostat
    cooled = cooled_measurement(profile, settings)
    regulation = regulation_of(profile, settings)
    if not has_night(profile, settings):
        regulation = regulation._replace(night_offset=0)
    approvals = sorted(records.latest_notes(device.slug, ["approval"]), key=attrgetter("time"))
    pauses = pauses_in(records.latest_notes(device.slug, ["pause"])[::-1])
    out_of_use = times_out_of_use(pauses)
    outcomes = {}
    for key, limits in _limits_to_try(profile, device, other).items():
        setpoint = thermostat.setpoint if thermostat and key == cooled else None
        has_default = setpoint is not None and limits.takes_a_default
        if has_default or limits.names_a_limit:
            series = [each for each in recorded if each.key in (key, setpoint)]
            readings = _while_in_use(_readings(records, series, key, start, stop), out_of_use)
            readings = _with_approvals(readings, approvals, setpoint)
            outcomes[key] = backtest(readings, limits, regulation)
    if not outcomes:
        raise NothingToTry(phrases.NO_LIMITS_TO_TRY(name=device.name))
    if not any(outcome.seconds for outcome in outcomes.values()):
        raise NothingToTry(phrases.NO_RECORDS_TO_TRY(name=device.name))
    return LimitsTrial(profile, outcomes)


def _limits_to_try(profile: Profile, device: DeviceConfig, other: LimitsConfig) -> dict[str, ConfiguredLimits]:
    limits = limits_from_config(profile, device)
    changes = {name: getattr(other, name) for name in ConfiguredLimits._fields if name in other.model_fields_set}
    if (changes or other.point) and (point := other.measurement(profile)):
        return {point.key: limits.get(point.key, ConfiguredLimits())._replace(**changes)}
    if other.point:
        raise NothingToTry(phrases.NO_SUCH_MEASUREMENT(name=device.name, point=other.point))
    return {key: each._replace(**changes) for key, each in limits.items()}


def _last_settings(site: Site, device: DeviceConfig) -> tuple[str | None, Values]:
    """Returns the model and the parameters as the gateway last saw them. The oldest databases have neither."""
    with contextlib.closing(database.open_for_reading(site.database)) as connection:
        known = read_state(connection, LAST_SETTINGS).values.get(device.slug)
    return (known["model"], known["values"]) if known else (None, {})


def _profile_of(site: Site, model: str | None, recorded: list[Series]) -> Profile | None:
    """Returns the model's profile, or else the smallest profile that has all that was recorded."""
    if model and model in site.catalog:
        return site.catalog[model]
    keys = {series.key for series in recorded}
    fitting = [profile for profile in site.catalog.values() if profile.points.keys() >= keys]
    return min(fitting, key=lambda profile: len(profile.points), default=None)


def _readings(records: Records, series: list[Series], key: str, start: float, stop: float) -> Iterator[PastReading]:
    """Yields each of the measurement's samples with the setpoint of its time, which may be stored just after it."""
    setpoint: float | None = None
    pending: PastReading | None = None
    for sample in records.samples(series, start, stop):
        if pending and (sample.series.key == key or sample.start >= pending.stop):
            yield pending._replace(setpoint=setpoint)
            pending = None
        if sample.series.key == key:
            begins = max(sample.start, start)
            ends = min(sample.stop, stop)
            pending = PastReading(begins, ends, sample.mean, sample.low, sample.high, None)
        elif sample.high == sample.low:
            setpoint = sample.mean
        elif setpoint is None:  # A change within the sample shows in the next one, and the mean was never set.
            setpoint = sample.low
    if pending:
        yield pending._replace(setpoint=setpoint)


def _while_in_use(readings: Iterable[PastReading], out_of_use: Sequence[tuple[float, float]]) -> Iterator[PastReading]:
    for reading in readings:
        if not any(reading.start < ends and reading.stop > begins for begins, ends in out_of_use):
            yield reading


def _with_approvals(
    readings: Iterable[PastReading], approvals: Sequence[Note], setpoint: str | None
) -> Iterator[PastReading]:
    """Gives the approved setpoint to the first reading that ends after each approval."""
    passed = 0
    for reading in readings:
        before = passed
        passed = bisect_right(approvals, reading.stop, key=attrgetter("time"))
        if passed > before:
            yield reading._replace(approved_setpoint=number_in(approvals[passed - 1].approved, setpoint))
        else:
            yield reading
