"""Tries a device's limits on the site's own records. Every call blocks."""

import contextlib
import sqlite3
from collections.abc import Iterator
from typing import NamedTuple

from gateway.alarms.guard.assignment import Values, cooled_measurement, limits_from_config, regulation_of
from gateway.alarms.guard.backtest import BacktestResult, PastReading, backtest
from gateway.alarms.guard.setpoint import LARGEST_STEP
from gateway.alarms.problems.known_settings import LAST_SETTINGS
from gateway.config.buses import DeviceConfig
from gateway.config.limits import ConfiguredLimits, LimitsConfig
from gateway.config.loading import Site
from gateway.errors import Failure
from gateway.profiles.profile import Profile
from gateway.records.store import database
from gateway.records.store.records import Records
from gateway.records.store.rows import Series
from gateway.records.store.state_table import read_state
from gateway.translation.phrases import guard as phrases


class NothingToTry(Failure):
    """The device has no records in the period, or no limits."""


class LimitsTrial(NamedTuple):
    profile: Profile
    outcomes: dict[str, BacktestResult]  # by measurement


def try_limits(
    site: Site, device: DeviceConfig, start: float, stop: float, other: LimitsConfig | None = None
) -> LimitsTrial:
    """What `other` sets takes the place of the device's own limits, for its point or else for the room."""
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
    if not recorded or not (profile := _profile_of(site, device.model or model, recorded)):
        raise NothingToTry(phrases.NO_RECORDS_TO_TRY(name=device.name))
    thermostat = profile.header.thermostat
    cooled = cooled_measurement(profile, settings)
    outcomes = {}
    for key, wanted in _wanted(profile, device, other).items():
        setpoint = thermostat.setpoint if thermostat and key == cooled else None
        has_default = setpoint is not None and wanted.takes_a_default
        if has_default or wanted.names_a_limit:
            series = [each for each in recorded if each.key in (key, setpoint)]
            readings = _readings(records, series, key, start, stop)
            outcomes[key] = backtest(readings, wanted, regulation_of(profile, settings))
    if not outcomes:
        raise NothingToTry(phrases.NO_LIMITS_TO_TRY(name=device.name))
    if not any(outcome.seconds for outcome in outcomes.values()):
        raise NothingToTry(phrases.NO_RECORDS_TO_TRY(name=device.name))
    return LimitsTrial(profile, outcomes)


def _wanted(profile: Profile, device: DeviceConfig, other: LimitsConfig) -> dict[str, ConfiguredLimits]:
    wanted = limits_from_config(profile, device)
    changes = {name: getattr(other, name) for name in ConfiguredLimits._fields if name in other.model_fields_set}
    if (changes or other.point) and (point := other.measurement(profile)):
        return {point.key: wanted.get(point.key, ConfiguredLimits())._replace(**changes)}
    if other.point:
        raise NothingToTry(phrases.NO_SUCH_MEASUREMENT(name=device.name, point=other.point))
    return {key: each._replace(**changes) for key, each in wanted.items()}


def _last_settings(site: Site, device: DeviceConfig) -> tuple[str | None, Values]:
    """Its model and its parameters, as the gateway last saw them. The oldest databases have neither."""
    with contextlib.closing(database.open_for_reading(site.database)) as connection:
        known = read_state(connection, LAST_SETTINGS).values.get(device.slug)
    return (known["model"], known["values"]) if known else (None, {})


def _profile_of(site: Site, model: str | None, recorded: list[Series]) -> Profile | None:
    """Without a model, the smallest profile that has all that was recorded."""
    if model and model in site.catalog:
        return site.catalog[model]
    keys = {series.key for series in recorded}
    fitting = [profile for profile in site.catalog.values() if profile.points.keys() >= keys]
    return min(fitting, key=lambda profile: len(profile.points), default=None)


def _readings(records: Records, series: list[Series], key: str, start: float, stop: float) -> Iterator[PastReading]:
    """Each of the measurement's samples with the setpoint of its time, which may be stored just after it."""
    setpoint: float | None = None
    waiting: PastReading | None = None
    for sample in records.samples(series, start, stop):
        if waiting and (sample.series.key == key or sample.start >= waiting.stop):
            yield waiting._replace(setpoint=setpoint)
            waiting = None
        if sample.series.key == key:
            begins = max(sample.start, start)
            ends = min(sample.stop, stop)
            waiting = PastReading(begins, ends, sample.mean, sample.low, sample.high, None)
        elif sample.high - sample.low <= LARGEST_STEP:
            setpoint = sample.mean
        elif setpoint is None:  # a jump within the sample shows in the next one, and the mean was never set
            setpoint = sample.low
    if waiting:
        yield waiting._replace(setpoint=setpoint)
