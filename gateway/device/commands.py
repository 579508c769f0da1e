"""Checks, queues and carries out a controller's commands, which come from MQTT, the page and the command line."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass

from gateway.bus.sequence import ExchangeSequence, Steps, Wait
from gateway.config.buses import DeviceConfig
from gateway.device.readings import Readings
from gateway.device.results import CommandRefused, CommandResult, Write
from gateway.device.writer import Writer
from gateway.notation import quote, suggest
from gateway.profiles.limits import Values, out_of_range, write_order
from gateway.profiles.profile import Profile
from gateway.profiles.values import Access, BadValue, Value

MAX_WAITING = 64  # Each device may have so many commands waiting.

ResultCallback = Callable[[CommandResult], None]
# A precondition runs after all checks, just before a command's first write. It may read, wait and refuse.
Precondition = Callable[[Writer, Values], Steps[None]]


@dataclass(eq=False)
class _Command:
    wanted: dict[str, Value]  # A key leaves once it has its result.
    reply: ResultCallback
    precondition: Precondition | None

    def answer(self, result: CommandResult) -> None:
        if result.key in self.wanted:
            del self.wanted[result.key]
            self.reply(result)

    def refuse(self, refusals: Mapping[str, CommandRefused]) -> None:
        """Refuses these keys, and with them all other keys of the command."""
        failed_key, first = next(iter(refusals.items()))
        for_other_keys = CommandRefused(
            first.error, f"not written, because {quote(failed_key)} in the same command failed"
        )
        for key in [*refusals, *self.wanted]:
            self.answer(CommandResult.refusing(key, refusals.get(key, for_other_keys)))

    def refuse_all(self, refused: CommandRefused) -> None:
        for key in list(self.wanted):
            self.answer(CommandResult.refusing(key, refused))


def keys_of(profile: Profile | None, names: Iterable[str]) -> list[str]:
    """Returns the key for each key or display code, and an unknown name as it is. Raises CommandRefused in doubt."""
    keys = []
    for name in names:
        points = profile.find_writable(name) if profile else []
        if len(points) > 1:
            meanings = " and ".join(point.key for point in points)
            raise CommandRefused("invalid_value", f"{quote(name)} stands for {meanings}; name one by its key")
        key = points[0].key if points else name
        if key in keys:
            raise CommandRefused("invalid_value", f"{key} is given twice; keep one")
        keys.append(key)
    return keys


def check(profile: Profile, access: Access, writable: Collection[str], key: str, sent: object) -> Value:
    """Returns the parsed value, after every check that needs no controller. Raises CommandRefused if one fails."""
    point = profile.points.get(key)
    if point is None:
        raise CommandRefused("unknown_key", f"{profile.model} has no key {quote(key)}; {suggest(key, profile.points)}")
    if point.access == "read_only":
        raise CommandRefused("read_only", f"{key} can only be read")
    if key not in writable:
        needs = f"{key} needs 'access: {point.access}' in this device's config, which has '{access}'"
        message = f"{needs}; 'allow: [{key}]' opens this key alone"
        raise CommandRefused("not_allowed", message)
    try:
        return point.parse(sent)
    except BadValue as error:
        raise CommandRefused(error.error, f"{key} {error}") from None


class CommandQueue:
    """One controller's commands, which are carried out one at a time, in their order of arrival."""

    def __init__(
        self,
        config: DeviceConfig,
        start_job: Callable[[Steps[None]], ExchangeSequence],
        objection: Callable[[], CommandRefused | None],
    ) -> None:
        self._config = config
        self._start_job = start_job
        self._objection = objection
        self._waiting: dict[_Command, Writer] = {}
        self._running: tuple[_Command, Writer] | None = None
        self._job: ExchangeSequence | None = None

    @property
    def open_write(self) -> Write | None:
        """Returns the write that is on the line and has no outcome yet."""
        return self._running[1].open if self._running else None

    @property
    def is_idle(self) -> bool:
        return not (self._running or self._waiting)

    def submit(
        self,
        sent: Mapping[str, object],
        reply: ResultCallback,
        profile: Profile | None,
        writer: Writer | CommandRefused,
        precondition: Precondition | None,
    ) -> None:
        """Queues a command for its writer. A refusal in the writer's place says why nothing can be written."""
        try:
            sent = dict(zip(keys_of(profile, sent), sent.values(), strict=True))
        except CommandRefused as refused:
            _Command(dict.fromkeys(sent), reply, None).refuse_all(refused)
            return
        command = _Command(dict.fromkeys(sent), reply, precondition)
        if isinstance(writer, CommandRefused):
            is_right_model = writer.error != "wrong_model"
            if profile and is_right_model and (refusals := self._parse(profile, None, sent, command)):
                command.refuse(refusals)
            command.refuse_all(writer)
        elif refusals := self._parse(writer.readings.profile, writer.readings, sent, command):
            command.refuse(refusals)
        else:
            self._supersede(writer.readings, command)
            self._enqueue(command, writer)

    def abandon(self, why: CommandRefused) -> None:
        """Refuses every command, because the controller is gone or is another one, and must get none of them."""
        if self._job:
            self._job.stop()
        running = self._running
        waiting = list(self._waiting)
        self._job = None
        self._running = None
        self._waiting = {}
        if running:
            command, writer = running
            if result := writer.cut_off():
                command.answer(result)
            waiting.insert(0, command)
        for command in waiting:
            command.refuse_all(why)

    def _parse(
        self, profile: Profile, readings: Readings | None, sent: Mapping[str, object], command: _Command
    ) -> dict[str, CommandRefused]:
        """Puts the parsed values into the command, and returns the refusals by key."""
        refusals = {}
        writable = self._config.writable_keys(profile)
        for key, value in sent.items():
            try:
                command.wanted[key] = check(profile, self._config.access, writable, key, value)
                if readings and not readings.has(profile.points[key]):
                    raise CommandRefused("unknown_key", f"this controller's firmware has no {key}")
            except CommandRefused as refused:
                refusals[key] = refused
        return refusals

    def _supersede(self, readings: Readings, new: _Command) -> None:
        """Refuses the waiting commands whose keys the new one sets too."""
        profile = readings.profile
        if not self._waiting or new.precondition:
            return  # A precondition depends on what the commands before it leave.
        if out_of_range(profile, new.wanted, readings.values):
            return  # A bad value must not push out a good one.
        touched = _involved(profile, new)
        for old in reversed(list(self._waiting)):
            if old.wanted.keys() <= new.wanted.keys():
                del self._waiting[old]
                old.refuse_all(CommandRefused("superseded", "a newer command for the same key took its place"))
            elif touched & _involved(profile, old):
                return  # The old command may count on those before it.

    def _enqueue(self, command: _Command, writer: Writer) -> None:
        if len(self._waiting) >= MAX_WAITING:
            command.refuse_all(
                CommandRefused("busy", f"{MAX_WAITING} commands already wait for this device; slow down")
            )
            return
        self._waiting[command] = writer
        if not self._job or self._job.finished:
            self._job = self._start_job(self._work())

    def _work(self) -> Steps[None]:
        while self._waiting:
            command = next(iter(self._waiting))
            writer = self._waiting.pop(command)
            self._running = command, writer
            yield from self._carry_out(command, writer)
            self._running = None
            if self._waiting:
                yield Wait()  # The next command can be superseded until the line is free.

    def _carry_out(self, command: _Command, writer: Writer) -> Steps[None]:
        readings = writer.readings
        profile = readings.profile
        values = readings.values
        wanted = command.wanted
        try:
            writer.check_expiry()
            if self._objection():  # The settings may show that it is the right controller after all.
                yield from writer.refresh(p for p in profile.settings if p.key not in values and readings.has(p))
                if objection := self._objection():
                    raise objection
            if out_of_range(profile, wanted, values):
                # The limits may have been changed at the keypad a moment ago.
                bounds = {bound for key in wanted for bound in profile.points[key].bounded_by}
                yield from writer.refresh(profile.points[key] for key in bounds)
        except CommandRefused as refused:
            command.refuse_all(refused)
            return
        if complaints := out_of_range(profile, wanted, values):
            command.refuse({key: CommandRefused("out_of_range", text) for key, text in complaints.items()})
            return
        order = write_order(profile, wanted, values)
        if order is None:
            command.refuse_all(CommandRefused("out_of_range", "no order of writes keeps every step inside the limits"))
            return
        try:
            if command.precondition:
                yield from command.precondition(writer, wanted)
        except CommandRefused as refused:
            command.refuse_all(refused)
            return
        for key in order:
            try:
                value = yield from writer.set(profile.points[key], wanted[key])
            except CommandRefused as refused:
                command.refuse({key: refused})
                return
            command.answer(CommandResult(key, value))


def _involved(profile: Profile, command: _Command) -> set[str]:
    """Returns the keys that a command sets, and those that their limits name."""
    return set(command.wanted).union(*(profile.points[key].bounded_by for key in command.wanted))
