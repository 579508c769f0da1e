"""Sets each timer's value back when its time is up, drops a timer that no longer fits, and warns of a failed one."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Literal

from gateway.alarms.problems.known_settings import WRITE_SHOWS_WITHIN, KnownSettings
from gateway.alarms.problems.list import Problems
from gateway.alarms.problems.problem import SWAPPED, TIMER_FAILED, Condition
from gateway.bus.sequence import Steps
from gateway.device.device import Device
from gateway.device.results import CommandRefused, CommandResult, Error, Origin
from gateway.device.writer import Writer
from gateway.profiles.limits import Values, write_order
from gateway.profiles.values import Value
from gateway.system.clock import Clock
from gateway.timers.held_values import HeldValues
from gateway.timers.stored import Timer, TimerFailure, timer_name
from gateway.timers.table import TimerChange, TimerTable, identity_of
from gateway.translation.phrases import timers as phrases

_RETRY_AFTER = 2.0  # This pause follows a try that has written nothing.
_PAUSES_AFTER_FAILED_WRITES = (5.0, 30.0)  # Each write wears the controller's memory, so the third is the last.
_OVERDUE_AFTER = 60.0
_FINAL_ERRORS: dict[Error, TimerFailure] = {
    "unknown_key": "not_allowed",
    "read_only": "not_allowed",
    "not_allowed": "not_allowed",
    "invalid_value": "out_of_range",
    "out_of_range": "out_of_range",
}


class WayBack:
    """Carries out the timers. Only the daemon runs it, since a command of the command line may end at any moment."""

    def __init__(
        self,
        table: TimerTable,
        problems: Problems,
        known_settings: KnownSettings,
        find_device: Callable[[str], Device | None],
        clock: Clock,
    ) -> None:
        self._table = table
        self._problems = problems
        self._held = HeldValues(known_settings)
        self._find_device = find_device
        self._clock = clock
        self._retry_at: dict[str, float] = {}
        self._failed_writes: Counter[str] = Counter()
        self._problems_version = -1
        self._warned: set[str] = set()  # These devices may have a warning about a timer.
        table.listeners.append(self._on_timer)

    def tick(self) -> None:
        self._table.countdown.tick()
        for slug in self._table.slugs():
            if device := self._find_device(slug):
                self._check_device(device)
        self._clear_obsolete_warnings()

    def _on_timer(self, change: TimerChange) -> None:
        name = timer_name(change.device.slug, change.key)
        self._retry_at.pop(name, None)
        self._failed_writes.pop(name, None)
        self._held.forget(change.device, change.key)

    def _check_device(self, device: Device) -> None:
        due: dict[str, Value] = {}
        for key, timer in self._table.of(device.slug).items():
            if timer_name(device.slug, key) in self._table.in_use:
                continue
            if timer["failure"]:
                self._check_failed(device, key, timer)
            elif self._is_another_controller(device, key, timer):
                self._fail(device, key, "another_controller")
            elif self._check_running(device, key, timer):
                due[key] = timer["back_to"]
        if due and device.profile:
            # Each key is a command of its own, so that a refused setpoint cannot keep a room in stand-by.
            for key in write_order(device.profile, due, device.values) or due:
                self._submit(device, key)

    def _check_running(self, device: Device, key: str, timer: Timer) -> bool:
        """Ends a timer whose value has been changed. Returns whether the way back is to be written now."""
        name = timer_name(device.slug, key)
        left = self._table.countdown.seconds_left(name)
        held = self._held.of(device, key, timer["value"])
        if held is not None and not self._is_unchanged(timer, held):
            self._end(device, key, "done" if left <= 0 and held == timer["back_to"] else "dropped")
            return False
        if held == timer["value"] and timer["value_before"] is not None:
            self._table.stored[name] = {**timer, "value_before": None}
        if left < -_OVERDUE_AFTER:
            self._warn(device, key, timer)
        return left <= 0 and held is not None and self._clock.monotonic() >= self._retry_at.get(name, 0)

    def _check_failed(self, device: Device, key: str, timer: Timer) -> None:
        """Keeps the warning of a failed timer until a person has changed the value, or acknowledged the warning."""
        warning = self._problems.find(device.slug, f"{TIMER_FAILED}/{key}")
        if warning and warning.condition.text["id"] == phrases.OVERDUE.id:
            warning = None  # The timer has failed since, and that is yet to be told.
        held = self._held.of(device, key, timer["value"])
        # Another controller's value says nothing about the one that was left with the timer's value.
        is_elsewhere = timer["failure"] == "another_controller"
        is_changed = held is not None and held != timer["value"] and not is_elsewhere
        if is_changed:
            self._table.put(device.slug, key, None)
        elif warning and warning.acknowledged:
            self._table.put(device.slug, key, None)
            self._problems.drop(device.slug, warning.condition.name, "dismissed")
        elif not warning and (held is not None or is_elsewhere) and not self._problems.is_out_of_use(device.slug):
            self._fail(device, key, timer["failure"])

    def _is_unchanged(self, timer: Timer, held: Value) -> bool:
        if held == timer["value"]:
            return True
        was_never_written = held == timer["back_to"] and self._clock.since(timer["started"]) > WRITE_SHOWS_WITHIN
        return held == timer["value_before"] and not was_never_written

    def _is_another_controller(self, device: Device, key: str, timer: Timer) -> bool:
        known = timer["controller"]
        present = identity_of(device, known.model)
        if not (known.product and present.product):  # A controller may fail to name itself now and then.
            present = present._replace(product=known.product)
        lacks_key = device.complete and key not in device.values
        is_swapped = self._problems.find(device.slug, SWAPPED) is not None
        return present != known or lacks_key or is_swapped

    def _submit(self, device: Device, key: str) -> None:
        name = timer_name(device.slug, key)
        timer = self._table.stored[name]
        self._retry_at[name] = float("inf")
        way_back = {key: timer["back_to"]}
        on_result = partial(self._on_result, device, key, timer)
        device.submit(way_back, Origin("timer", timer["by"]), on_result, partial(self._confirm, device, key, timer))

    def _confirm(self, device: Device, key: str, timer: Timer, writer: Writer, wanted: Values) -> Steps[None]:
        """Refuses the way back, at the last moment, if the keypad or a command has changed the value."""
        held = yield from writer.read(writer.readings.profile.points[key])
        if not (self._is_current(device, key, timer) and held is not None and self._is_unchanged(timer, held)):
            raise CommandRefused("superseded", f"{key} has been changed")

    def _is_current(self, device: Device, key: str, timer: Timer) -> bool:
        """Returns whether a timer still runs. Its start may have been corrected meanwhile, but it is still due."""
        name = timer_name(device.slug, key)
        stored = self._table.running(device.slug).get(key)
        is_same = stored is not None and (stored["value"], stored["back_to"]) == (timer["value"], timer["back_to"])
        return is_same and name not in self._table.in_use and self._table.countdown.seconds_left(name) <= 0

    def _on_result(self, device: Device, key: str, timer: Timer, result: CommandResult) -> None:
        name = timer_name(device.slug, key)
        self._retry_at[name] = self._clock.monotonic() + _RETRY_AFTER
        if not self._is_current(device, key, timer):
            return
        if not result.error:
            self._end(device, key, "done")
        elif result.error == "out_of_range" and self._awaits_its_limit(device, key):
            return
        elif failure := _FINAL_ERRORS.get(result.error):
            self._fail(device, key, failure)
        elif result.error in ("rejected", "not_confirmed") and device.online:
            failures = self._failed_writes[name]
            if failures == len(_PAUSES_AFTER_FAILED_WRITES):
                self._fail(device, key, "rejected")
            else:
                self._failed_writes[name] += 1
                self._retry_at[name] = self._clock.monotonic() + _PAUSES_AFTER_FAILED_WRITES[failures]
                self._warn(device, key, timer)

    def _awaits_its_limit(self, device: Device, key: str) -> bool:
        """Returns whether a parameter that bounds this key has had a failed write, and is about to be tried again."""
        bounds = device.profile.points[key].bounded_by if device.profile else ()
        return any(self._failed_writes[timer_name(device.slug, bound)] for bound in bounds)

    def _end(self, device: Device, key: str, how: Literal["done", "dropped"]) -> None:
        timer = self._table.stored[timer_name(device.slug, key)]
        self._table.put(device.slug, key, None)
        self._table.report(how, device, key, timer)

    def _fail(self, device: Device, key: str, failure: TimerFailure | None) -> None:
        timer: Timer = {**self._table.stored[timer_name(device.slug, key)], "failure": failure}
        self._table.put(device.slug, key, timer)
        self._warn(device, key, timer)
        self._problems.renew(device.slug, f"{TIMER_FAILED}/{key}")  # It may have been acknowledged as only overdue.
        self._table.report("failed", device, key, timer)

    def _warn(self, device: Device, key: str, timer: Timer) -> None:
        words = self._table.words(device, key, timer)
        failure = timer["failure"]
        text = phrases.FAILED(**words, why=phrases.FAILURES[failure]()) if failure else phrases.OVERDUE(**words)
        self._problems.activate(device.slug, Condition(TIMER_FAILED, text, "warning", part=key))
        self._warned.add(device.slug)

    def _clear_obsolete_warnings(self) -> None:
        if self._problems_version != self._problems.version:  # A warning may also have been loaded from the disk.
            self._problems_version = self._problems.version
            self._warned = {
                each.device for each in self._problems.active if each.condition.key == TIMER_FAILED and each.device
            }
        for slug in self._warned:
            for problem in self._problems.active_of(slug):
                if problem.condition.key == TIMER_FAILED and not self._deserves_warning(slug, problem.condition.part):
                    self._problems.clear(slug, problem.condition.name)

    def _deserves_warning(self, slug: str, key: str | None) -> bool:
        name = timer_name(slug, key or "")
        timer = self._table.stored.get(name)
        return timer is not None and (bool(timer["failure"]) or self._table.countdown.seconds_left(name) <= 0)
