"""Runs a whole scan, in which the likeliest speeds and the lowest addresses come first."""

import contextlib
import itertools
from collections.abc import AsyncGenerator, Iterator, Sequence
from typing import NamedTuple

from gateway.bus.port import is_modbus_tcp, is_socket
from gateway.bus.timing import Parity
from gateway.commissioning.scan_result import ScannedDevice, ScanResult
from gateway.config.buses import BusConfig
from gateway.errors import Failure
from gateway.modbus_tables import MAX_ADDRESS, OWN_PORT_ADDRESSES
from gateway.requests.messages import AddressTried, GetLineStatus, LineIsNoisy, ScanLine
from gateway.requests.sockets import OpenLine, is_served, service_client
from gateway.translation.phrases import commissioning as phrases

Setting = tuple[int, Parity]

PARITIES: tuple[Parity, ...] = ("none", "even", "odd")
_LIKELY_BAUDS = (9600, 19200, 38400, 4800, 14400, 2400, 1200, 600, 300)
_SLOW_BELOW_BAUD = 2400
# Each pair says how many addresses are tried by the end of a round: at the likeliest setting, and at the others.
_ROUNDS = ((32, 3), (MAX_ADDRESS, 12), (MAX_ADDRESS, 32), (MAX_ADDRESS, MAX_ADDRESS))


class Progress(NamedTuple):
    """The state of a scan after one of its steps."""

    setting: Setting
    tried: int  # This many addresses have been tried at this setting.
    is_unlikely: bool  # The likely settings and addresses are all silent.
    found: ScannedDevice | None = None


async def settings_to_try(port: str, baud: int | None, parity: Parity | None) -> list[Setting]:
    """Returns the serial settings that fit the arguments, the likeliest first."""
    if is_served(port):
        line = await service_client(port).ask(GetLineStatus())
        if baud not in (None, line.baud) or parity not in (None, line.parity):
            raise Failure(phrases.HELD_AT(baud=line.baud, parity=line.parity))
        return [(line.baud, line.parity)]
    if is_socket(port):  # The speed is set in the converter.
        return [(baud or _LIKELY_BAUDS[0], parity or "none")]
    bauds = (baud,) if baud else _LIKELY_BAUDS
    parities = (parity,) if parity else PARITIES

    def unlikeliness(setting: Setting) -> tuple[bool, int]:
        """Ranks by the changes from the default. The slowest speeds come last, since they take longest."""
        its_baud, its_parity = setting
        changes = (its_baud != bauds[0]) + (its_parity != parities[0])
        return its_baud < _SLOW_BELOW_BAUD, changes

    return sorted(itertools.product(bauds, parities), key=unlikeliness)


def empty_line(port: str, baud: int, parity: Parity, stop_bits: int) -> BusConfig:
    return BusConfig.model_construct(port=port, baud=baud, parity=parity, stop_bits=stop_bits, devices=())


async def search(
    open_line: OpenLine, result: ScanResult, settings: Sequence[Setting], addresses: list[int], thorough: bool
) -> AsyncGenerator[Progress, None]:
    """Scans, and fills `result` in. Once something answers, only that setting is tried further."""
    tried = dict.fromkeys(settings, 0)

    async def scan_batch(setting: Setting, batch: list[int], is_late: bool) -> AsyncGenerator[Progress, None]:
        request = ScanLine(batch, thorough)
        line = open_line(empty_line(result.port, *setting, result.stop_bits), result.catalog)
        async with line as client, contextlib.aclosing(client.stream(request)) as reports:
            async for report in reports:
                found = None
                if isinstance(report, AddressTried):
                    tried[setting] = min(tried[setting] + 1, len(addresses))
                elif isinstance(report, LineIsNoisy):
                    result.noisy = True
                    tried[setting] = len(addresses)
                else:
                    result.baud, result.parity = setting
                    found = result.add(report)
                is_long = is_late or tried[setting] > _ROUNDS[0][0]
                yield Progress(setting, tried[setting], is_long and not result.devices, found)

    def batches() -> Iterator[tuple[Setting, list[int], bool]]:
        """Yields each setting to try with its addresses, and whether the first round is over."""
        rounds = _ROUNDS if len(settings) > 1 else _ROUNDS[-1:]
        for number, (for_first, for_others) in enumerate(rounds):
            for setting in settings:
                end = for_first if setting == settings[0] else for_others
                yield setting, addresses[tried[setting] : end], number > 0
                if result.devices:
                    yield setting, addresses[tried[setting] :], False
                    return
        # A device with a port of its own may answer only to these. Behind a converter they would be a second name.
        if is_modbus_tcp(result.port) and len(addresses) == MAX_ADDRESS:
            for address in OWN_PORT_ADDRESSES:
                if not result.devices:
                    yield settings[0], [address], True

    for setting, batch, is_late in batches():
        if batch:
            async with contextlib.aclosing(scan_batch(setting, batch, is_late)) as steps:
                async for progress in steps:
                    yield progress
