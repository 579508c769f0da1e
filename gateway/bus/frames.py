"""Modbus RTU frames: the three requests that we send, and what can come back."""

import struct
from dataclasses import dataclass

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.mei_message import ReadDeviceInformationRequest
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, WriteSingleRegisterRequest

READ, WRITE, IDENTIFY = 0x03, 0x06, 0x2B
DEVICE_ID = 0x0E
EXCEPTION = 0x80
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
MAX_ADDRESS = 247
MAX_FRAME = 256
_USUAL_IDENTITY_SIZE = 31
_FRAMER = FramerRTU(DecodePDU(is_server=False))


@dataclass(frozen=True, slots=True)
class Request:
    address: int
    function: int
    frame: bytes
    reply_head: bytes  # the bytes that its reply begins with
    reply_size: int
    register: int = 0
    count: int = 0  # of the registers read; 0 for the other functions


@dataclass(frozen=True, slots=True)
class Registers:
    words: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Written:
    pass


@dataclass(frozen=True, slots=True)
class Identity:
    vendor: str
    product: str
    revision: str


@dataclass(frozen=True, slots=True)
class Refusal:
    code: int


@dataclass(frozen=True, slots=True)
class NoReply:
    garbled: bool = False  # something came, but nothing that could be trusted


Answer = Registers | Written | Identity | Refusal | NoReply


def read(address: int, register: int, count: int) -> Request:
    frame = _frame(ReadHoldingRegistersRequest(dev_id=address, address=register, count=count))
    return Request(address, READ, frame, bytes((address, READ, 2 * count)), 5 + 2 * count, register, count)


def write(address: int, register: int, word: int) -> Request:
    frame = _frame(WriteSingleRegisterRequest(dev_id=address, address=register, registers=[word]))
    return Request(address, WRITE, frame, frame, len(frame), register)


def identify(address: int) -> Request:
    frame = _frame(ReadDeviceInformationRequest(dev_id=address))
    return Request(address, IDENTIFY, frame, frame[:3], _USUAL_IDENTITY_SIZE)


def _frame(pdu: ModbusPDU) -> bytes:
    return _FRAMER.buildFrame(pdu)


def seal(body: bytes) -> bytes:
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")


def is_sound(frame: bytes) -> bool:
    return len(frame) >= 4 and seal(frame[:-2]) == frame


def reply_size(data: bytes | bytearray) -> int:
    """The size of the reply that `data` begins, as far as that can be told yet; 0 if it begins none."""
    if not 1 <= data[0] <= MAX_ADDRESS:
        return 0
    if len(data) < 2:
        return 2
    function = data[1]
    if function in (READ | EXCEPTION, WRITE | EXCEPTION, IDENTIFY | EXCEPTION):
        return 5
    if function == WRITE:
        return 8
    if function not in (READ, IDENTIFY):
        return 0
    if len(data) < 3:
        return 3
    if function == READ:
        return 5 + data[2] if 0 < data[2] <= 250 and data[2] % 2 == 0 else 0
    if data[2] != DEVICE_ID:
        return 0
    size = 8
    for _ in range(data[7] if len(data) >= size else 0):
        if len(data) < size + 2:
            break
        size += 2 + data[size + 1]
    return size + 2 if size + 2 <= MAX_FRAME else 0


def answer_to(request: Request, frame: bytes) -> Answer | None:
    """What a sound frame says, if it has the address, the function and the length that were asked for."""
    if frame[0] == request.address and frame[1] == request.function | EXCEPTION:
        return Refusal(frame[2])
    if not frame.startswith(request.reply_head):
        return None
    if request.function == READ:
        return Registers(struct.unpack_from(f">{request.count}H", frame, 3))
    return Written() if request.function == WRITE else _identity(frame)


def _identity(frame: bytes) -> Identity:
    objects, at = {}, 8
    for _ in range(frame[7]):
        end = at + 2 + frame[at + 1]
        # It goes into logs, pages and files, so only printable characters stay.
        text = frame[at + 2 : end].rstrip(b"\0 ").lstrip()
        objects[frame[at]] = "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in text)
        at = end
    return Identity(objects.get(0, ""), objects.get(1, ""), objects.get(2, ""))
