"""The faults that can hit a reply on its way to the master."""

import random

from gateway.bus import frames
from gateway.modbus_tables import MAX_ADDRESS

FAULTS = {
    "pieces": "the reply comes in pieces, up to 40 ms apart",
    "stray": "stray bytes come before and after the reply",
    "echo": "the adapter hands back what is sent",
    "flip": "one bit of the reply is flipped",
    "cut": "the reply is cut off",
    "lost": "the request is carried out, but its reply is lost",
    "late": "the reply comes after the timeout",
    "wrong_address": "the reply has another address",
    "wrong_function": "the reply has another function",
    "wrong_length": "the reply has another length",
    "forget": "a write is answered, but not kept",
    "noise": "endless noise, as from a wrong speed or swapped wires",
    "second_master": "another master's read, and its reply, come first",
}
_LONGEST_GAP = 0.04


class Faults:
    """Decides which of `FAULTS` strike, by chance or once on demand, and applies them to a frame."""

    def __init__(self, rng: random.Random) -> None:
        self.rng = rng
        self.chances: dict[str, float] = {}
        self.next: list[str] = []  # Each of these faults strikes once, at its next occasion.
        self.late_by = 0.7

    def strikes(self, fault: str) -> bool:
        if fault in self.next:
            self.next.remove(fault)
            return True
        return fault in self.chances and self.rng.random() < self.chances[fault]

    def spoil(self, frame: bytes) -> bytes:
        """Returns the frame with its faults applied.

        A frame that does not fit its request gets other data too, so that a master that took it would be found out.
        """
        if not (self.chances or self.next):
            return frame
        rng = self.rng
        body = frame[:-2]
        other = body[:3] + bytes(byte ^ 0x55 for byte in body[3:])
        if self.strikes("wrong_address"):
            frame = frames.add_crc(bytes((body[0] % MAX_ADDRESS + 1,)) + other[1:])
        elif self.strikes("wrong_function"):
            frame = frames.add_crc(bytes((body[0], 0x04)) + other[2:])
        elif body[1] == frames.READ and self.strikes("wrong_length"):
            frame = frames.add_crc(body[:2] + bytes((body[2] + 2,)) + other[3:] + b"\x12\x34")
        elif self.strikes("flip"):
            bits = int.from_bytes(frame) ^ 1 << rng.randrange(8 * len(frame))
            frame = bits.to_bytes(len(frame))
        elif self.strikes("cut"):
            frame = frame[: rng.randrange(1, len(frame))]
        elif self.strikes("lost"):
            return b""
        if self.strikes("stray"):
            before = bytes(rng.choices((0, 255), k=rng.randint(1, 2)))
            after = bytes(rng.choices((0, 255)))
            frame = before + frame + after
        return frame

    def pieces(self, frame: bytes) -> list[tuple[float, bytes]]:
        """Returns the pieces in which the frame arrives, each with the pause before it."""
        if len(frame) < 4 or not self.strikes("pieces"):
            return [(0, frame)]
        first, second = sorted(self.rng.sample(range(1, len(frame) - 1), 2))
        return [
            (0, frame[:first]),
            (self.rng.uniform(0.005, _LONGEST_GAP), frame[first:second]),
            (self.rng.uniform(0.005, _LONGEST_GAP), frame[second:]),
        ]
