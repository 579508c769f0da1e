"""Handles the requests of `requests.messages`. The same code answers within the service and without one.

The tools for commissioning are imported only when they are asked for, so that the daemon starts small.
"""

import asyncio
import contextlib
import operator
from collections.abc import AsyncGenerator, Callable
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from gateway.alarms.problems.actions import ActionRejected
from gateway.alarms.problems.problem import Pause, Problem, TokenOutcome
from gateway.bus.line import is_stuck
from gateway.bus.trace import Chunk
from gateway.device.bus import Bus
from gateway.device.describe import describe
from gateway.device.device import Device
from gateway.device.results import CommandRefused, CommandResult, Origin, Source
from gateway.errors import BadInput, Failure
from gateway.processes.framing import VersionMismatch
from gateway.profiles.values import Value
from gateway.requests import messages
from gateway.requests.messages import Health, Request
from gateway.requests.page_feed import FeedMessage
from gateway.serialization.codec import DecodeError, decode
from gateway.service import approving, status
from gateway.service.wiring import Wiring
from gateway.timers.commands import parse_length
from gateway.translation.phrases.messages import NO_SUCH_TOKEN

if TYPE_CHECKING:
    from gateway.alarms.notify.buttons import Buttons
    from gateway.service.page_feed import PageFeed

R = TypeVar("R")
Replies = AsyncGenerator[R, None]

_MISTAKES_OF_THE_ASKER = ("invalid_value", "out_of_range", "unknown_device")


@dataclass(frozen=True)
class Caller:
    """The sender of a request."""

    source: Source
    login: str | None = None  # The user behind a line's socket has this name.
    bus: Bus | None = None  # The request came through this line's socket.

    @property
    def name(self) -> str:
        """Returns the name that the records give a caller who has named no person."""
        return str(Origin(self.source, self.login))


class Reloader(Protocol):
    """The daemon, as the requests about reloading need it."""

    def order_reload(self, request: messages.Reload) -> None: ...
    def reload_state(self) -> messages.ReloadState: ...


class RequestRouter:
    """Passes each request to its handler in `HANDLERS`."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        # The daemon sets those of these that its config has. A command that holds a line itself has none.
        self.health: Callable[[], Health] | None = None
        self.reloader: Reloader | None = None
        self.buttons: Buttons | None = None
        self.page_feed: PageFeed | None = None
        self.probe_targets: Callable[[], None] = lambda: None

    def serve_json(self, caller: Caller, sent: object) -> Replies[object]:
        """Handles a request from another process."""
        try:
            request = decode(_ANY_REQUEST, sent)
        except DecodeError:
            raise VersionMismatch("it does not know this request") from None
        return self.serve(caller, request)

    async def serve(self, caller: Caller, request: Request[R]) -> Replies[R]:
        try:
            async with contextlib.aclosing(HANDLERS[type(request)](self, request, caller)) as replies:
                async for reply in replies:
                    yield reply
        except ActionRejected as rejected:
            if rejected.error not in _MISTAKES_OF_THE_ASKER:
                raise
            raise BadInput(rejected.as_text()) from None

    async def _read(self, request: messages.ReadController, caller: Caller) -> Replies[messages.ControllerState]:
        device = await self._read_whole(request.address, caller)
        assert device.readings
        yield messages.ControllerState(
            info=describe(device, device.readings),
            access=device.config.access,
            values=dict(device.values),
            is_sister_model=device.contact.is_sister_model,
            problems=self._active_problems(device.slug),
            is_from_service=self.health is not None,
        )

    async def _read_value(self, request: messages.ReadValue, caller: Caller) -> Replies[Value]:
        device = self._device(request.controller, caller)
        if device.profile and (point := device.profile.points.get(request.key)):
            device.read_now(point.registers)
            await device.until_read()
        yield device.values.get(request.key)

    async def _write(self, request: messages.WriteValues, caller: Caller) -> Replies[CommandResult]:
        device = self._device(request.controller, caller)
        seconds = None if request.duration is None else self._timer_length(request.duration)
        if not device.complete:
            await device.until_read()
        if device.profile and request.model not in (None, device.profile.model):
            message = f"{device.name} is now a {device.profile.model}; nothing was written"
            for key in request.values:
                yield CommandResult(key, error="wrong_model", message=message)
            return
        origin = Origin(caller.source, caller.login or request.by, seconds)
        results: asyncio.Queue[CommandResult] = asyncio.Queue()
        self._wiring.commands.submit(device, dict(request.values), origin, results.put_nowait)
        for _ in request.values:
            yield await results.get()

    def _timer_length(self, duration: str) -> float:
        try:
            seconds = parse_length(duration)
        except CommandRefused as refused:
            raise BadInput(f"--{refused}") from None
        if not self.health:
            raise Failure("no gateway is running that could set the value back, so nothing was written; start it first")
        return seconds

    async def _confirm(self, request: messages.ConfirmController, caller: Caller) -> Replies[list[str]]:
        device = await self._read_whole(request.address, caller)
        yield self._wiring.known_settings.confirm(device)

    async def _review(self, request: messages.ReviewSettings, caller: Caller) -> Replies[messages.SettingsReview]:
        yield approving.review(self._wiring, self._device(request.controller, caller), request.planned)

    async def _approve(self, request: messages.ApproveSettings, caller: Caller) -> Replies[messages.SettingsApproved]:
        device = self._device(request.controller, caller)
        fields = {"device": device.slug, "by": request.by or caller.login, "note": request.note}
        yield await approving.approve(self._wiring, fields, caller.name, request.only)

    async def _sample(self, request: messages.SampleController, caller: Caller) -> Replies[dict[str, Value]]:
        from gateway.commissioning.sampling import sample

        if request.model not in self._wiring.catalog:
            raise Failure(f"the running service has no profile for {request.model}; reload it")
        yield await sample(self._bus(caller), self._wiring.catalog, request.address, request.model)

    async def _line_status(self, request: messages.GetLineStatus, caller: Caller) -> Replies[messages.LineStatus]:
        bus = self._bus(caller)
        yield messages.LineStatus(
            baud=bus.config.baud,
            parity=bus.config.parity,
            is_stuck=is_stuck(bus.line),
            health=self.health() if self.health else None,
            problems=self._active_problems(None),
        )

    async def _examine(self, request: messages.ExamineLine, caller: Caller) -> Replies[list[messages.Finding]]:
        from gateway.commissioning.examination import examine

        self.probe_targets()  # The check-up probes them too, and the banner must not contradict it.
        devices = [self._device(address, caller) for address in request.addresses]
        yield await examine(
            self._bus(caller), devices, self._wiring.problems, self._wiring.guard, self._wiring.coverage
        )

    def _capture(self, request: messages.CaptureLine, caller: Caller) -> Replies[list[Chunk]]:
        from gateway.commissioning.recording import record

        return record(self._bus(caller, request.line), request.with_kept, request.seconds)

    def _scan(self, request: messages.ScanLine, caller: Caller) -> Replies[messages.ScanReport]:
        from gateway.commissioning.survey import survey_line

        return survey_line(self._bus(caller), request.addresses, request.thorough)

    async def _acknowledge(self, request: messages.Acknowledge, caller: Caller) -> Replies[list[Problem]]:
        fields = {
            "device": request.device,
            "key": request.key,
            "alarm": request.alarm,
            "for": request.duration,
            "by": request.by or caller.login,
            "note": request.note,
        }
        yield self._wiring.alarm_actions.acknowledge(fields, caller.name)

    async def _note(self, request: messages.NoteRecordedAlarm, caller: Caller) -> Replies[None]:
        fields = {"alarm": request.alarm, "by": request.by or caller.login, "note": request.note}
        self._wiring.alarm_actions.note_recorded_alarm(request.device, fields, caller.name)
        yield None

    async def _pause(self, request: messages.PauseRoom, caller: Caller) -> Replies[Pause]:
        fields = {
            "device": request.device,
            "for": request.duration,
            "out_of_use": request.duration is None,
            "by": request.by or caller.login,
            "note": request.note,
        }
        yield self._wiring.alarm_actions.pause(fields, caller.name)

    async def _read_token(self, request: messages.ReadToken, caller: Caller) -> Replies[messages.TokenAlarms]:
        if not self.buttons:
            raise BadInput(NO_SUCH_TOKEN())
        holder, alarms, unanswered = self.buttons.read(request.token)
        yield messages.TokenAlarms(holder.name, holder.language, alarms, bool(unanswered))

    async def _acknowledge_by_token(
        self, request: messages.AcknowledgeByToken, caller: Caller
    ) -> Replies[TokenOutcome]:
        if not self.buttons:
            raise BadInput(NO_SUCH_TOKEN())
        yield self.buttons.acknowledge(request.token, request.note, request.by)

    async def _summary(self, request: messages.GetSiteSummary, caller: Caller) -> Replies[messages.SiteSummary]:
        if not self.health:
            raise Failure("a command holds this line, and no gateway is running, so no room is guarded")
        yield status.summarise(self._wiring)

    async def _reload(self, request: messages.Reload, caller: Caller) -> Replies[None]:
        self._reloader().order_reload(request)
        yield None

    async def _reload_state(self, request: messages.GetReloadState, caller: Caller) -> Replies[messages.ReloadState]:
        yield self._reloader().reload_state()

    def _watch(self, request: messages.WatchSite, caller: Caller) -> Replies[FeedMessage]:
        if caller.bus or not self.page_feed:  # The first reply holds the page's password.
            raise Failure("only the gateway's own page may watch the site")
        return self.page_feed.watch()

    def _reloader(self) -> Reloader:
        if not self.reloader:
            raise Failure("a command holds this line, and no gateway is running that could reload")
        return self.reloader

    async def _read_whole(self, address: int, caller: Caller) -> Device:
        device = self._device(address, caller)
        await device.read_whole()
        return device

    def _active_problems(self, device: str | None) -> list[Problem]:
        return [problem for problem in self._wiring.problems.active if problem.device == device]

    def _bus(self, caller: Caller, name: str | None = None) -> Bus:
        if caller.bus:
            return caller.bus
        for bus in self._wiring.buses:
            if bus.config.name == name:
                return bus
        raise Failure(f"the running service has no line {name}")

    def _device(self, controller: int | str, caller: Caller) -> Device:
        if isinstance(controller, str):
            candidates = caller.bus.devices if caller.bus else self._wiring.devices
            found = [device for device in candidates if device.slug == controller]
            where = controller
        else:
            bus = self._bus(caller)
            found = [device for device in bus.devices if device.address == controller]
            where = f"at address {controller} on {bus.config.port}"
        if not found:
            raise Failure(
                f"the running service has no device {where}; "
                "add it to its config, then run 'sudo systemctl reload pego-gateway'"
            )
        return found[0]


Handler = Callable[[RequestRouter, Any, Caller], Replies[R]]


def _route(kind: type[Request[R]], handler: Handler[R]) -> tuple[type[Request[Any]], Handler[Any]]:
    """Pairs a request with its handler, so that mypy checks the handler's replies against the declared type."""
    return kind, handler


HANDLERS = dict(
    [
        _route(messages.ReadController, RequestRouter._read),
        _route(messages.ReadValue, RequestRouter._read_value),
        _route(messages.WriteValues, RequestRouter._write),
        _route(messages.ConfirmController, RequestRouter._confirm),
        _route(messages.ReviewSettings, RequestRouter._review),
        _route(messages.ApproveSettings, RequestRouter._approve),
        _route(messages.SampleController, RequestRouter._sample),
        _route(messages.GetLineStatus, RequestRouter._line_status),
        _route(messages.ExamineLine, RequestRouter._examine),
        _route(messages.CaptureLine, RequestRouter._capture),
        _route(messages.ScanLine, RequestRouter._scan),
        _route(messages.Acknowledge, RequestRouter._acknowledge),
        _route(messages.NoteRecordedAlarm, RequestRouter._note),
        _route(messages.PauseRoom, RequestRouter._pause),
        _route(messages.ReadToken, RequestRouter._read_token),
        _route(messages.AcknowledgeByToken, RequestRouter._acknowledge_by_token),
        _route(messages.GetSiteSummary, RequestRouter._summary),
        _route(messages.Reload, RequestRouter._reload),
        _route(messages.GetReloadState, RequestRouter._reload_state),
        _route(messages.WatchSite, RequestRouter._watch),
    ]
)
_ANY_REQUEST = reduce(operator.or_, HANDLERS)
