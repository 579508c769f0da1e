"""The one door for commands, from MQTT and from the command line: check them, queue them, see them through."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gateway.bus.work import Job, Steps
from gateway.device.results import Refused, Result
from gateway.device.writer import Writer
from gateway.profiles.limits import out_of_range, write_order
from gateway.profiles.point import Access
from gateway.profiles.profile import Profile
from gateway.profiles.values import BadValue, Value
from gateway.support.text import quote, suggest

if TYPE_CHECKING:
    from gateway.device.device import Device

EXPIRES_AFTER = 10.0
MAX_WAITING = 64  # for each device

Reply = Callable[[Result], None]


@dataclass(eq=False)
class _Command:
    wanted: dict[str, Value]  # the keys that have no result yet
    source: str
    reply: Reply
    expires_at: float

    def answer(self, result: Result) -> None:
        if result.key in self.wanted:
            del self.wanted[result.key]
            self.reply(result)

    def refuse(self, refusals: Mapping[str, Refused]) -> None:
        """The keys that are not at fault fall with the first that is."""
        culprit, first = next(iter(refusals.items()))
        bystander = Refused(first.error, f"not written, because {quote(culprit)} in the same command failed")
        for key in [*refusals, *self.wanted]:
            self.answer(Result.refusing(key, refusals.get(key, bystander)))

    def refuse_all(self, refused: Refused) -> None:
        for key in list(self.wanted):
            self.answer(Result.refusing(key, refused))


def check(profile: Profile, access: Access, key: str, sent: object) -> Value:
    """Everything that can be told without the controller."""
    point = profile.points.get(key)
    if point is None:
        raise Refused("unknown_key", f"{profile.model} has no key {quote(key)}; {suggest(key, profile.points)}")
    if point.access == "read_only":
        raise Refused("read_only", f"{key} can only be read")
    if not point.writable_at(access):
        message = f"{key} needs 'access: {point.access}' in this device's config, which has '{access}'"
        raise Refused("not_allowed", message)
    try:
        return point.parse(sent)
    except BadValue as error:
        raise Refused(error.error, f"{key} {error}") from None


class CommandQueue:
    def __init__(self, device: "Device") -> None:
        self._device = device
        self._waiting: list[_Command] = []
        self._running: tuple[_Command, Writer] | None = None
        self._job: Job | None = None

    def submit(self, sent: Mapping[str, object], source: str, reply: Reply) -> None:
        """`reply` is called once for each key, now or later."""
        device = self._device
        command = _Command(dict.fromkeys(sent), source, reply, device.clock() + EXPIRES_AFTER)
        if device.profile is None or device.wrong_model:
            command.refuse_all(self._absence())
        elif refusals := self._parse(device.profile, sent, command):
            command.refuse(refusals)
        elif not device.present:
            command.refuse_all(self._absence())
        else:
            self._supersede(device.profile, command)
            self._enqueue(command)

    def abandon(self, why: str | None = None) -> None:
        """The controller is gone, or is another one: nothing that was meant for it may still be sent."""
        if self._job:
            self._job.stop()
        running, waiting = self._running, self._waiting
        self._job, self._running, self._waiting = None, None, []
        if running:
            command, writer = running
            if result := writer.cut_off():
                command.answer(result)
            waiting.insert(0, command)
        for command in waiting:
            command.refuse_all(self._absence(why))

    def _absence(self, why: str | None = None) -> Refused:
        device = self._device
        why = why or device.problem or "it has not answered yet"
        return Refused("wrong_model" if device.wrong_model else "offline", f"{device.name} is offline: {why}")

    def _parse(self, profile: Profile, sent: Mapping[str, object], command: _Command) -> dict[str, Refused]:
        readings = self._device.readings
        refusals = {}
        for key, value in sent.items():
            try:
                command.wanted[key] = check(profile, self._device.config.access, key, value)
                if readings and not readings.has(profile.points[key]):
                    raise Refused("unknown_key", f"this controller's firmware has no {key}")
            except Refused as refused:
                refusals[key] = refused
        return refusals

    def _supersede(self, profile: Profile, new: _Command) -> None:
        if not self._waiting or out_of_range(profile, new.wanted, self._device.values):
            return  # a bad value must not push out a good one
        touched = _involved(profile, new)
        for old in reversed(self._waiting[:]):
            if old.wanted.keys() <= new.wanted.keys():
                self._waiting.remove(old)
                old.refuse_all(Refused("superseded", "a newer command for the same key took its place"))
            elif touched & _involved(profile, old):
                return  # this one may count on those before it

    def _enqueue(self, command: _Command) -> None:
        if len(self._waiting) >= MAX_WAITING:
            command.refuse_all(Refused("busy", f"{MAX_WAITING} commands already wait for this device; slow down"))
            return
        self._waiting.append(command)
        if not self._job or self._job.finished:
            self._job = Job(self._work())
            self._device.master.schedule.command(self._job)
            self._device.master.on_work()

    def _work(self) -> Steps[None]:
        while self._waiting:
            command = self._waiting.pop(0)
            writer = Writer(self._device, command.source, command.expires_at)
            self._running = command, writer
            yield from self._carry_out(command, writer)
            self._running = None
            if self._waiting:
                yield None  # so that the next can be superseded until the line is free

    def _carry_out(self, command: _Command, writer: Writer) -> Steps[None]:
        device, profile, wanted = self._device, writer.profile, command.wanted
        try:
            writer.check_expiry()
            if out_of_range(profile, wanted, device.values):
                # The limits may have been changed at the keypad a moment ago.
                bounds = {bound for key in wanted for bound in profile.points[key].bounded_by}
                yield from writer.refresh([profile.points[key] for key in sorted(bounds)])
        except Refused as refused:
            command.refuse_all(refused)
            return
        if complaints := out_of_range(profile, wanted, device.values):
            command.refuse({key: Refused("out_of_range", text) for key, text in complaints.items()})
            return
        order = write_order(profile, wanted, device.values)
        if order is None:
            command.refuse_all(Refused("out_of_range", "no order of writes keeps every step inside the limits"))
        for key in order or ():
            try:
                value = yield from writer.set(profile.points[key], wanted[key])
            except Refused as refused:
                command.refuse({key: refused})
                return
            command.answer(Result(key, value))


def _involved(profile: Profile, command: _Command) -> set[str]:
    return set(command.wanted).union(*(profile.points[key].bounded_by for key in command.wanted))
