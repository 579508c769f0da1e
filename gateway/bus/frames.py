"""Modbus frames: the requests that we send, and what can come back.

Every frame is held in its RTU form, with address and CRC. `tcp` puts the same content into its own envelope.
"""

import struct
from collections.abc import Container, Sequence
from dataclasses import dataclass, field

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message
from pymodbus.pdu.mei_message import ReadDeviceInformationRequest

from gateway.modbus_tables import ModbusTable, locate, table_and_number

READ_COILS = 0x01
READ_DISCRETE = 0x02
READ = 0x03
READ_INPUT = 0x04
WRITE_COIL = 0x05
WRITE = 0x06
WRITE_MULTIPLE = 0x10
IDENTIFY = 0x2B
READ_TABLES: dict[int, ModbusTable] = {
    READ_COILS: "coil",
    READ_DISCRETE: "discrete",
    READ: "holding",
    READ_INPUT: "input",
}
WRITE_TABLES: dict[int, ModbusTable] = {WRITE_COIL: "coil", WRITE: "holding", WRITE_MULTIPLE: "holding"}
DEVICE_ID = 0x0E
EXCEPTION = 0x80
ILLEGAL_FUNCTION = 1
ILLEGAL_ADDRESS = 2
ILLEGAL_VALUE = 3
BUSY = 6
NOBODY_BEHIND_CONVERTER = (0x0A, 0x0B)  # A converter sends these codes when the controller behind it is silent.
MAX_FRAME = 256
LAST_BASIC_OBJECT = 2  # The basic objects of function 0x2B are vendor, product code and revision.
_USUAL_IDENTITY_SIZE = 31
_EXCEPTION_NAMES = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "still working",
    6: "busy",
    0x0A: "the converter has no path to it",
    0x0B: "no answer behind the converter",
}
_READ_PDUS: dict[ModbusTable, type[ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
_RTU = FramerRTU(DecodePDU(is_server=False))
_SOCKET = FramerSocket(DecodePDU(is_server=False))


@dataclass(frozen=True, slots=True)
class ModbusRequest:
    """An encoded request, with the beginning and the size of the reply that it expects."""

    address: int
    function: int
    frame: bytes
    reply_head: bytes  # The reply begins with these bytes.
    reply_size: int
    register: int = 0  # This is the first location that the request reads or writes.
    count: int = 0  # A read asks for so many registers or bits. The other functions have 0.


@dataclass(frozen=True, slots=True)
class Registers:
    """The reply to a read."""

    words: tuple[int, ...]  # A coil or a discrete input is a word of 0 or 1.


@dataclass(frozen=True, slots=True)
class WriteReply:
    """The confirmation of a write."""


@dataclass(frozen=True, slots=True)
class Identity:
    """The reply to function 0x2B, Read Device Identification."""

    vendor: str
    product: str
    revision: str


@dataclass(frozen=True, slots=True)
class PartOfIdentity:
    """A reply to 0x2B that says "more follows"."""

    identity: Identity
    next_object: int


@dataclass(frozen=True, slots=True)
class ExceptionReply:
    """A Modbus exception response."""

    code: int

    def __str__(self) -> str:
        name = _EXCEPTION_NAMES.get(self.code)
        return f"exception {self.code:02X}" + (f", {name}" if name else "")


@dataclass(frozen=True, slots=True)
class NoReply:
    """The answer to a request that got no usable reply."""

    garbled: bool = False  # Something came, but nothing that could be trusted.
    # A converter may send an exception in the place of a silent controller.
    converter: ExceptionReply | None = field(default=None, compare=False)


Answer = Registers | WriteReply | Identity | ExceptionReply | NoReply
Reply = Answer | PartOfIdentity


def read(address: int, location: int, count: int) -> ModbusRequest:
    table, number = table_and_number(location)
    frame = _RTU.buildFrame(_READ_PDUS[table](dev_id=address, address=number, count=count))
    head = _read_reply_head(frame)
    return ModbusRequest(address, frame[1], frame, head, 5 + head[2], location, count)


def write(address: int, location: int, *words: int, multiple: bool = False) -> ModbusRequest:
    table, number = table_and_number(location)
    pdu: ModbusPDU
    if table == "coil":
        pdu = bit_message.WriteSingleCoilRequest(dev_id=address, address=number, bits=[bool(words[0])])
    elif multiple or len(words) > 1:
        pdu = register_message.WriteMultipleRegistersRequest(dev_id=address, address=number, registers=list(words))
    else:
        pdu = register_message.WriteSingleRegisterRequest(dev_id=address, address=number, registers=list(words))
    frame = _RTU.buildFrame(pdu)
    return ModbusRequest(address, frame[1], frame, frame[:6], 8, location)


def identify(address: int, first_object: int = 0) -> ModbusRequest:
    frame = _RTU.buildFrame(ReadDeviceInformationRequest(object_id=first_object, dev_id=address))
    return ModbusRequest(address, IDENTIFY, frame, frame[:3], _USUAL_IDENTITY_SIZE)


def _read_reply_head(request: bytes) -> bytes:
    count = int.from_bytes(request[4:6])
    size = (count + 7) // 8 if request[1] in (READ_COILS, READ_DISCRETE) else 2 * count
    return request[:2] + bytes((min(size, 0xFF),))


def request_size(data: bytes | bytearray) -> int:
    """Returns the size of the request that `data` begins, or 0 for an unknown function."""
    if data[1] == WRITE_MULTIPLE:
        return 9 + (data[6] if len(data) > 6 else 0)
    if data[1] == IDENTIFY:
        return 7
    if data[1] in READ_TABLES or data[1] in WRITE_TABLES:
        return 8
    return 0


def parse_request(frame: bytes) -> ModbusRequest | None:
    """Decodes a request that somebody else made, such as a second master. Returns None for an invalid frame."""
    if not has_valid_crc(frame) or len(frame) != request_size(frame):
        return None
    address, function, number = struct.unpack_from(">BBH", frame)
    if function in READ_TABLES:
        head = _read_reply_head(frame)
        count = int.from_bytes(frame[4:6])
        return ModbusRequest(address, function, frame, head, 5 + head[2], locate(READ_TABLES[function], number), count)
    if function in WRITE_TABLES:
        return ModbusRequest(address, function, frame, frame[:6], 8, locate(WRITE_TABLES[function], number))
    return ModbusRequest(address, function, frame, frame[:3], _USUAL_IDENTITY_SIZE)


def written_words(frame: bytes) -> tuple[int, ...]:
    """Returns the words that a write request carries."""
    data = frame[7:-2] if frame[1] == WRITE_MULTIPLE else frame[4:6]
    words = struct.unpack_from(f">{len(data) // 2}H", data)
    return (int(words[0] == 0xFF00),) if frame[1] == WRITE_COIL else words


def read_reply(function: int, words: Sequence[int]) -> bytes:
    """Encodes the reply that a controller gives to a read, without address and CRC."""
    if function in (READ_COILS, READ_DISCRETE):
        bits = sum(bool(word) << bit for bit, word in enumerate(words))
        data = bits.to_bytes((len(words) + 7) // 8, "little")
    else:
        data = struct.pack(f">{len(words)}H", *words)
    return bytes((function, len(data))) + data


def add_crc(body: bytes) -> bytes:
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")


def has_valid_crc(frame: bytes) -> bool:
    return len(frame) >= 4 and add_crc(frame[:-2]) == frame


def to_tcp(frame: bytes, transaction: int) -> bytes:
    return _SOCKET.encode(frame[1:-2], frame[0], transaction)


def reply_size(data: bytes | bytearray, functions: Container[int]) -> int:
    """Returns the size of the reply that `data` begins, as far as it is known yet, or 0 if it begins none."""
    if len(data) < 2:
        return 2
    function = data[1]
    if function & ~EXCEPTION not in functions:
        return 0
    if function & EXCEPTION:
        return 5
    if function in WRITE_TABLES:
        return 8
    if len(data) < 3:
        return 3
    if function in READ_TABLES:
        byte_count = data[2]
        # Registers take two bytes each. The functions below READ read bits, which can fill any number of bytes.
        if 0 < byte_count <= 250 and (byte_count % 2 == 0 or function < READ):
            return 5 + byte_count
        return 0
    if data[2] != DEVICE_ID:
        return 0
    size = 8
    object_count = data[7] if len(data) >= size else 0
    for _ in range(object_count):
        if len(data) < size + 2:
            break
        size += 2 + data[size + 1]
    return size + 2 if size + 2 <= MAX_FRAME else 0


def answer_to(request: ModbusRequest, frame: bytes) -> Reply | None:
    """Decodes a valid frame, if it has the address, the function and the length that the request expects."""
    if frame[0] == request.address and frame[1] == request.function | EXCEPTION:
        return ExceptionReply(frame[2])
    if not frame.startswith(request.reply_head):
        return None
    if request.function in (READ, READ_INPUT):
        return Registers(struct.unpack_from(f">{request.count}H", frame, 3))
    if request.function in READ_TABLES:
        return Registers(tuple(frame[3 + bit // 8] >> bit % 8 & 1 for bit in range(request.count)))
    return _identity(frame) if request.function == IDENTIFY else WriteReply()


def whole_answer_to(request: ModbusRequest, frame: bytes) -> Reply | None:
    """Decodes a frame as `answer_to` does, after checking its CRC and its length."""
    is_whole = has_valid_crc(frame) and reply_size(frame, (request.function,)) == len(frame)
    return answer_to(request, frame) if is_whole else None


def _identity(frame: bytes) -> Identity | PartOfIdentity:
    objects = {}
    at = 8
    for _ in range(frame[7]):
        end = at + 2 + frame[at + 1]
        # The text goes into logs, pages and files, so only printable characters stay.
        text = frame[at + 2 : end].rstrip(b"\0 ").lstrip()
        objects[frame[at]] = "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in text)
        at = end
    identity = Identity(objects.get(0, ""), objects.get(1, ""), objects.get(2, ""))
    more_follows = frame[5] and max(objects, default=LAST_BASIC_OBJECT) < frame[6] <= LAST_BASIC_OBJECT
    return PartOfIdentity(identity, frame[6]) if more_follows else identity
