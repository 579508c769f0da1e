"""Carries out the requests on `bridge/…/set`."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from functools import partial

from gateway.alarms.guard.approvals import Approval
from gateway.alarms.guard.approver import Approver
from gateway.alarms.problems.actions import ActionRejected, AlarmActions, duration_of, refuse_other_keys
from gateway.device.device import STOPPING, Device
from gateway.device.results import CommandRefused
from gateway.errors import Failure
from gateway.notation import quote, suggest
from gateway.system.tasks import cancel, start_in

Fields = Mapping[str, object]
Reply = Callable[[dict[str, object]], None]
Findings = list[dict[str, str | None]]

_SOURCE = "MQTT"
_FASTEST_READ = 0.1
_LONGEST_FAST_READ = 3600
_MOST_WAITING_READS = 64  # Each device may have so many requests waiting for its next read.
_STOPPING = CommandRefused("offline", STOPPING)


class BridgeRequests:
    """Has one method for each request. A method replies once, at once or later, unless it raises a refusal."""

    def __init__(
        self,
        actions: AlarmActions,
        approver: Approver,
        find_device: Callable[[str], Device | None],
        check_up: Callable[[], Awaitable[Findings]],
    ) -> None:
        self._actions = actions
        self._approver = approver
        self._find_device = find_device
        self._check_up = check_up
        self._is_checking = False
        self._waiting_reads: dict[Device, list[Reply]] = {}  # A device is listed while it is being read.
        self._tasks: set[asyncio.Task[None]] = set()
        self._handlers: dict[str, Callable[[Fields, Reply], None]] = {
            "acknowledge": self._acknowledge,
            "pause": self._pause,
            "approve": self._approve,
            "read": self._read,
            "check": self._check,
        }

    def __contains__(self, request: str) -> bool:
        return request in self._handlers

    def submit(self, request: str, fields: Fields, reply: Reply) -> None:
        """Raises `CommandRefused` or `ActionRejected` for a request that is refused at once."""
        if request not in self._handlers:
            message = f"the gateway has no request {quote(request)}; {suggest(request, self._handlers)}"
            raise CommandRefused("unknown_key", message)
        self._handlers[request](fields, reply)

    async def aclose(self) -> None:
        """Ends the reads and the check-up that are under way. Each gets its result."""
        await cancel(*self._tasks)

    def _acknowledge(self, fields: Fields, reply: Reply) -> None:
        reply({"ok": True, "acknowledged": len(self._actions.acknowledge(fields, _SOURCE))})

    def _pause(self, fields: Fields, reply: Reply) -> None:
        self._actions.pause(fields, _SOURCE)
        reply({"ok": True})

    def _approve(self, fields: Fields, reply: Reply) -> None:
        def on_outcome(outcome: Approval | ActionRejected) -> None:
            reply({"ok": True, "approved": outcome.keys} if isinstance(outcome, Approval) else refusal_json(outcome))

        self._approver.submit(fields, _SOURCE, on_outcome)

    def _read(self, fields: Fields, reply: Reply) -> None:
        refuse_other_keys(fields, "device", "every", "for", "by")
        if fields.get("device") is None:
            raise CommandRefused("invalid_value", 'name the device, like {"device": "valve"}')
        device = self._find_device(self._actions.find_room(fields["device"]))
        if device is None:
            raise _STOPPING
        if fields.get("every") is not None or fields.get("for") is not None:
            reply = partial(_start_fast_read, device, *_fast_read_times(fields), reply)
        if device not in self._waiting_reads:
            self._waiting_reads[device] = []
            start_in(self._tasks, self._serve_reads(device))
        elif len(self._waiting_reads[device]) >= _MOST_WAITING_READS:
            raise CommandRefused("busy", f"{_MOST_WAITING_READS} reads already wait for this device; use 'every'")
        self._waiting_reads[device].append(reply)

    async def _serve_reads(self, device: Device) -> None:
        """Reads a device once for all who wait, so that a flood of requests cannot fill the line."""
        replies: list[Reply] = []
        try:
            while replies := self._waiting_reads[device]:
                self._waiting_reads[device] = []
                result = await _read_whole(device)
                while replies:
                    replies.pop(0)(result)
        finally:
            for reply in replies + self._waiting_reads.pop(device):
                reply(refusal_json(_STOPPING))

    def _check(self, fields: Fields, reply: Reply) -> None:
        refuse_other_keys(fields, "by")
        if self._is_checking:
            raise CommandRefused("busy", "a check-up is running; wait for its result")
        self._is_checking = True
        start_in(self._tasks, self._run_check_up(reply))

    async def _run_check_up(self, reply: Reply) -> None:
        result = refusal_json(_STOPPING)
        try:
            result = {"ok": True, "findings": await self._check_up()}
        except Failure as failure:
            result = {"ok": False, "error": "failed", "message": f"the check-up could not be finished: {failure}"}
        finally:
            self._is_checking = False
            reply(result)


def refusal_json(refused: CommandRefused | ActionRejected) -> dict[str, object]:
    return {"ok": False, "error": refused.error, "message": str(refused)}


async def _read_whole(device: Device) -> dict[str, object]:
    try:
        readings = await device.read_whole()
    except Failure as failure:
        return refusal_json(CommandRefused("offline", str(failure)))
    return {"ok": True, "device": device.slug, "values": dict(readings.values)}


def _fast_read_times(fields: Fields) -> tuple[float, float]:
    """Returns the seconds of `every` and of `for`. A `for` of 0 ends the fast reads, and needs no `every`."""
    seconds = None if fields.get("for") is None else duration_of(fields["for"])
    if seconds == 0:
        return _FASTEST_READ, 0
    if seconds is None or fields.get("every") is None:
        raise CommandRefused("invalid_value", 'every and for go together, like "every": "1s", "for": "10m"')
    every = duration_of(fields["every"])
    if not 0 < seconds <= _LONGEST_FAST_READ:
        raise CommandRefused("out_of_range", "for must be 1h at most; to read faster for good, set poll in the config")
    if not _FASTEST_READ <= every <= seconds:
        raise CommandRefused("out_of_range", "every must be 100ms at least, and no longer than for")
    return every, seconds


def _start_fast_read(device: Device, every: float, seconds: float, reply: Reply, result: dict[str, object]) -> None:
    """Follows the first read, so that a request which is refused leaves nothing running."""
    if result["ok"] or not seconds:
        device.read_fast(every, seconds)
    reply(result)
