"""Describes captured exchanges: who was asked what, what it answered, and how soon."""

from collections.abc import Iterator
from datetime import datetime

from gateway.bus import frames
from gateway.bus.capture.framing import CapturedExchange
from gateway.bus.frames import ExceptionReply, Identity, ModbusRequest, PartOfIdentity, Registers, Reply
from gateway.config.buses import BusConfig
from gateway.modbus_tables import spell_location
from gateway.profiles.catalog import Catalog
from gateway.profiles.point import Point
from gateway.profiles.profile import Profile
from gateway.profiles.states import Bit


class Narrator:
    """Describes the exchanges of one line. It learns each controller's model from the config or its identification."""

    def __init__(self, bus: BusConfig, catalog: Catalog) -> None:
        self._catalog = catalog
        self._names = {device.address: device.name for device in bus.devices}
        self._profiles: dict[int, Profile] = {d.address: catalog[d.model] for d in bus.devices if d.model}

    def describe(self, exchange: CapturedExchange) -> Iterator[str]:
        request = exchange.request
        reply = exchange.reply
        if request:
            answer = frames.whole_answer_to(request, reply.data) if reply else None
            delay = f" after {1000 * (reply.time - exchange.time):.0f} ms" if reply else ""
            who = f"{self._names.get(request.address, 'nobody in the config')} (address {request.address})"
            yield f"{_clock(exchange.time)} {who}: {self._question(request)} ->{delay} {self._answer(request, answer)}"
        for frame in exchange.received:
            if frame is not reply:
                yield f"{_clock(frame.time)}   {_other(frame.data, request)}: {frame.data.hex(' ')}"

    def _question(self, request: ModbusRequest) -> str:
        if request.function == frames.IDENTIFY:
            return "who are you?"
        where = spell_location(request.register)
        if request.function in frames.READ_TABLES:
            return f"read {where}" + (f" and {request.count - 1} more" if request.count > 1 else "")
        return f"write {', '.join(map(str, frames.written_words(request.frame)))} to {where}"

    def _answer(self, request: ModbusRequest, answer: Reply | None) -> str:
        identity = answer.identity if isinstance(answer, PartOfIdentity) else answer
        if isinstance(identity, Identity):
            if profile := self._catalog.for_product(identity.product):
                self._profiles[request.address] = profile
            return f"{identity.vendor} {identity.product}, revision {identity.revision or 'to follow'}"
        if isinstance(answer, Registers):
            return self._values(request, dict(enumerate(answer.words, request.register)))
        if isinstance(answer, ExceptionReply):
            return f"refused ({answer})"
        return "no reply" if answer is None else "done"

    def _values(self, request: ModbusRequest, words: dict[int, int]) -> str:
        profile = self._profiles.get(request.address)
        points: list[Point] = [p for p in profile.points.values() if p.registers] if profile else []
        points = [point for point in points if words.keys() >= set(point.registers)]
        shown = [f"{point.key} {point.label(point.decode(words))}" for point in points if not isinstance(point, Bit)]
        if bits := [point for point in points if isinstance(point, Bit)]:
            raw = " ".join(f"0x{words[location]:04X}" for location in sorted({bit.address for bit in bits}))
            shown.append(f"on: {', '.join(bit.key for bit in bits if bit.decode(words)) or 'nothing'} ({raw})")
        return ", ".join(shown) or " ".join(map(str, words.values()))


def _clock(time: float) -> str:
    return datetime.fromtimestamp(time).time().isoformat("milliseconds")


def _other(data: bytes, request: ModbusRequest | None) -> str:
    if request and data == request.frame:
        return "echo"
    if not frames.has_valid_crc(data):
        return "damaged bytes"
    if frames.parse_request(data):
        return "another master's request"
    return f"a {'late or second reply' if request else 'reply to a request before the capture'} from address {data[0]}"
