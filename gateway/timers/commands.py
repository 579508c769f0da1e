"""The entry for people's commands. A command with a duration starts timers, and a plain one ends them."""

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from gateway.bus.sequence import Steps, Wait
from gateway.device.commands import ResultCallback
from gateway.device.device import Device
from gateway.device.results import CommandRefused, CommandResult, Origin
from gateway.device.writer import Writer
from gateway.notation import DAY, parse_seconds, quote
from gateway.profiles.limits import Values, out_of_range
from gateway.profiles.point import Point
from gateway.profiles.profile import Profile
from gateway.profiles.states import Action, Bit, share_bits
from gateway.profiles.times import ClockPoint
from gateway.profiles.values import BadValue, Value
from gateway.system.clock import Clock
from gateway.timers.stored import Timer, end_of, timer_name
from gateway.timers.table import TimerTable, identity_of

LONGEST_TIMER = 7 * DAY
_STORE_TIMEOUT = 3.0
_STORE_CHECK_EVERY = 0.01


def parse_length(written: object) -> float:
    """Returns the seconds of a command's `for`, or raises CommandRefused."""
    try:
        seconds = parse_seconds(written)
    except ValueError:
        raise CommandRefused("invalid_value", f"for must be a time like 30m or 2h, not {quote(written)}") from None
    if not 1 <= seconds <= LONGEST_TIMER:
        raise CommandRefused("out_of_range", "for must be from 1s to 7d; leave it out to keep the value")
    return seconds


class Commands:
    """Passes each command from MQTT, the page and the command line to its device, and keeps the timers in step."""

    def __init__(self, table: TimerTable, clock: Clock) -> None:
        self._table = table
        self._clock = clock
        self.waits_for_disk = False  # The daemon sets this. A command that holds a line itself saves as it ends.

    def submit(self, device: Device, sent: Mapping[str, object], origin: Origin, reply: ResultCallback) -> None:
        """`reply` is called once for each key, at once or later."""
        if origin.seconds:
            command = _TimedCommand(self._table, self._clock, device, origin, reply)
            device.submit(sent, origin, command.on_result, command.store_way_back)
        else:
            device.submit(sent, origin, partial(self._on_plain_result, device, origin, reply))

    def _on_plain_result(self, device: Device, origin: Origin, reply: ResultCallback, result: CommandResult) -> None:
        ended = _end_timers(self._table, device, result.key, origin) if result.key and not result.error else []
        self._reply_once_saved(ended if self.waits_for_disk else [], self._clock.monotonic(), reply, result)

    def _reply_once_saved(self, names: list[str], since: float, reply: ResultCallback, result: CommandResult) -> None:
        """Holds a result back until the end of these timers is on the disk, or a power cut could revive them."""
        if all(map(self._table.stored.is_saved, names)):
            reply(result)
        elif self._clock.monotonic() - since > _STORE_TIMEOUT:
            risk = "the end of its timer could not be stored, so the timer may run again after a restart"
            reply(replace(result, message=f"{risk}; check the gateway's card or disk"))
        else:
            again = partial(self._reply_once_saved, names, since, reply, result)
            asyncio.get_running_loop().call_later(_STORE_CHECK_EVERY, again)


class _TimedCommand:
    """One command with a duration. Its timers are on the disk before its first write, and taken back if that fails."""

    def __init__(self, table: TimerTable, clock: Clock, device: Device, origin: Origin, reply: ResultCallback) -> None:
        self._table = table
        self._clock = clock
        self._device = device
        self._origin = origin
        self._reply = reply
        self._replaced: dict[str, Timer | None] = {}  # Each key whose timer was stored has its earlier timer here.
        self._has_failed = False  # The keys after a failed one get its error, but were never written.

    def store_way_back(self, writer: Writer, wanted: Values) -> Steps[None]:
        """Runs in the device's queue of commands, so that no other command comes between the read and the write."""
        profile = writer.readings.profile
        for key in wanted:
            _refuse_if_irreversible(profile, profile.points[key])
        yield from writer.confirm_started()
        held: dict[str, Value] = {}
        for key in wanted:
            held[key] = yield from writer.read(profile.points[key])  # The keypad may have changed it a moment ago.
        timers = {key: self._new_timer(profile, key, wanted[key], held[key]) for key in wanted}
        back = {key: timer["back_to"] for key, timer in timers.items()}
        _refuse_if_no_way_back(profile, back, {**writer.readings.values, **wanted})
        slug = self._device.slug
        for key, timer in timers.items():
            self._replaced[key] = self._as_it_stands(key)
            self._table.in_use.add(timer_name(slug, key))
            self._table.put(slug, key, timer)
        give_up_at = self._clock.monotonic() + _STORE_TIMEOUT
        while not all(self._table.stored.is_saved(timer_name(slug, key)) for key in timers):
            if self._clock.monotonic() > give_up_at:
                message = "the way back cannot be stored, so nothing was written; check the gateway's card or disk"
                raise CommandRefused("not_stored", message)
            yield Wait(_STORE_CHECK_EVERY)

    def on_result(self, result: CommandResult) -> None:
        if result.key is not None and result.key in self._replaced:
            result = self._settle(result.key, result)
        self._reply(result)

    def _settle(self, key: str, result: CommandResult) -> CommandResult:
        """Keeps a key's timer if its value may have been written, and returns the result with that timer."""
        slug = self._device.slug
        name = timer_name(slug, key)
        self._table.in_use.discard(name)
        earlier = self._replaced.pop(key)
        timer = self._table.stored[name]
        may_be_written = result.error is None or (result.error == "not_confirmed" and not self._has_failed)
        self._has_failed |= result.error is not None
        if not may_be_written or (result.error and timer["value"] == timer["back_to"]):
            self._table.put(slug, key, earlier)
            return result
        if result.error and earlier and not earlier["failure"] and end_of(earlier) < end_of(timer):
            # The controller may still hold the earlier timer's value, which must not last longer than was asked.
            timer = {**earlier, "value": timer["value"], "value_before": timer["value_before"]}
            self._table.put(slug, key, timer)
        if not result.error and timer["value"] == timer["back_to"]:  # There is nothing to undo.
            self._table.put(slug, key, earlier)
            _end_timers(self._table, self._device, key, self._origin)
            return result
        if not result.error:
            self._table.stored[name] = {**timer, "value_before": None}
        self._table.report("set", self._device, key, timer, self._origin)
        return replace(result, back_to=timer["back_to"], until=end_of(timer))

    def _as_it_stands(self, key: str) -> Timer | None:
        name = timer_name(self._device.slug, key)
        timer = self._table.stored.get(name)
        return timer and {**timer, "seconds_left": max(0, self._table.countdown.seconds_left(name))}

    def _new_timer(self, profile: Profile, key: str, value: Value, held: Value) -> Timer:
        """Makes a timer. One that follows another goes back to where that one would have, even if that has failed."""
        assert self._origin.seconds
        earlier = self._table.of(self._device.slug).get(key)
        back_to = held
        is_same_controller = earlier is not None and earlier["failure"] != "another_controller"
        if earlier and is_same_controller and held is not None and held in (earlier["value"], earlier["value_before"]):
            back_to = earlier["back_to"]
        return Timer(
            format=1,
            controller=identity_of(self._device, profile.model),
            value=value,
            back_to=back_to,
            value_before=held,
            started=self._clock.now(),
            seconds=self._origin.seconds,
            seconds_left=self._origin.seconds,
            by=self._origin.by,
            failure=None,
        )


def _end_timers(table: TimerTable, device: Device, written_key: str, origin: Origin) -> list[str]:
    """Ends the timer of a key that is set for good, and of each switch that it sums up. Returns their names."""
    ended = []
    points = device.profile.points if device.profile else {}
    for key, timer in table.of(device.slug).items():
        if key == written_key or (key in points and share_bits(points[key], points[written_key])):
            table.put(device.slug, key, None)
            if not timer["failure"]:
                table.report("ended", device, key, timer, origin)
                ended.append(timer_name(device.slug, key))
    return ended


def _refuse_if_irreversible(profile: Profile, point: Point) -> None:
    if isinstance(point, Action) or point.key in profile.header.defrost:
        why = "is an action, which cannot be undone"
    elif point.always_write:
        why = "is a signal that the controller does not keep"
    elif isinstance(point, ClockPoint):
        why = "is a clock, which would be set back to the past"
    elif isinstance(point, Bit) and len(point.bit) > 1:
        why = "sets several switches, which may each have another state"
    else:
        return
    raise CommandRefused("invalid_value", f"{point.key} {why}, so it takes no 'for'; nothing was written")


def _refuse_if_no_way_back(profile: Profile, back: Values, afterwards: Values) -> None:
    """Refuses a command whose present values could not be written again."""
    for key, value in back.items():
        try:
            is_writable = value is not None and profile.points[key].parse(value) == value
        except BadValue:
            is_writable = False
        if not is_writable:
            message = f"the present value of {key} could not be set again, so nothing was written; leave out 'for'"
            raise CommandRefused("invalid_value", message)
    if complaints := out_of_range(profile, back, afterwards):
        cause = next(iter(complaints.values()))
        raise CommandRefused("out_of_range", f"there would be no way back, so nothing was written: {cause}")
