"""Calculates how long frames and exchanges take on a line."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:  # The page imports this module, and must not pay for pymodbus.
    from gateway.bus.frames import ModbusRequest

Parity = Literal["none", "even", "odd"]

# A controller waits this long before its reply, and holds the line as long after it.
PAUSE_CHARACTERS = 3.5
# USB adapters and Ethernet converters hand a frame over in pieces, up to 40 ms apart.
LONGEST_GAP_IN_FRAME = 0.1


@dataclass(frozen=True, slots=True)
class Timing:
    """The seconds of one character, of the silence between two frames, and of the wait for a reply."""

    character: float
    silence: float
    timeout: float

    @classmethod
    def of(
        cls, baud: int, parity: Parity = "none", timeout: float = 0.5, silence: float | None = None, stop_bits: int = 1
    ) -> "Timing":
        parity_bits = 0 if parity == "none" else 1
        character = (9 + parity_bits + stop_bits) / baud  # The 9 are the start bit and eight data bits.
        return cls(character, max(silence or 0, PAUSE_CHARACTERS * character), timeout)

    def until_reply_ends(self, request: "ModbusRequest") -> float:
        return (len(request.frame) + PAUSE_CHARACTERS + request.reply_size) * self.character

    def exchange(self, request: "ModbusRequest") -> float:
        """Returns the line's time for one answered request, both silences included."""
        return self.until_reply_ends(request) + self.silence
