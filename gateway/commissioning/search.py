"""A whole scan: the likeliest speeds and the lowest addresses come first. It only reads."""

import contextlib
from collections.abc import AsyncGenerator, Iterator, Sequence
from typing import NamedTuple

from gateway.bus.frames import MAX_ADDRESS, OWN_PORT_ADDRESSES
from gateway.bus.port import is_modbus_tcp, is_socket
from gateway.bus.timing import Parity
from gateway.commissioning.scan_result import Found, ScanResult
from gateway.config.buses import BusConfig
from gateway.errors import Failure
from gateway.requests.messages import AddressTried, GetLineStatus, LineIsNoisy, ScanLine
from gateway.requests.sockets import OpenLine, is_served, service_client
from gateway.translation.phrases import commissioning as phrases

Setting = tuple[int, Parity]

PARITIES: tuple[Parity, ...] = ("none", "even", "odd")
_LIKELY_BAUDS = (9600, 19200, 38400, 4800, 14400, 2400, 1200, 600, 300)
# How many of the lowest addresses each round has tried: at the likeliest setting, and at the others.
_ROUNDS = ((32, 3), (MAX_ADDRESS, 12), (MAX_ADDRESS, 32), (MAX_ADDRESS, MAX_ADDRESS))


class Progress(NamedTuple):
    setting: Setting
    tried: int  # addresses, at this setting
    is_unlikely: bool  # the likely settings and addresses are all silent
    found: Found | None = None


async def settings_to_try(port: str, baud: int | None, parity: Parity | None) -> list[Setting]:
    if is_served(port):
        line = await service_client(port).ask(GetLineStatus())
        if baud not in (None, line.baud) or parity not in (None, line.parity):
            raise Failure(phrases.HELD_AT(baud=line.baud, parity=line.parity))
        return [(line.baud, line.parity)]
    if is_socket(port):  # the speed is set in the converter
        return [(baud or _LIKELY_BAUDS[0], parity or "none")]
    every = [(b, p) for b in ([baud] if baud else _LIKELY_BAUDS) for p in ([parity] if parity else PARITIES)]
    # Settings with one change from the default come first. The slowest speeds come last, since they take longest.
    return sorted(every, key=lambda s: (s[0] < 2400, (s[0] != every[0][0]) + (s[1] != every[0][1])))


def empty_line(port: str, baud: int, parity: Parity, stop_bits: int) -> BusConfig:
    return BusConfig.model_construct(port=port, baud=baud, parity=parity, stop_bits=stop_bits, devices=())


async def search(
    open_line: OpenLine, result: ScanResult, settings: Sequence[Setting], addresses: list[int], thorough: bool
) -> AsyncGenerator[Progress, None]:
    """Fills the result in. Once something answers, only that setting is tried further."""
    tried = dict.fromkeys(settings, 0)

    async def sweep(setting: Setting, these: list[int], is_late: bool) -> AsyncGenerator[Progress, None]:
        request = ScanLine(these, thorough)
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
                    found = result.take(report)
                is_long = is_late or tried[setting] > _ROUNDS[0][0]
                yield Progress(setting, tried[setting], is_long and not result.devices, found)

    def sweeps() -> Iterator[tuple[Setting, list[int], bool]]:
        for number, (for_first, for_others) in enumerate(_ROUNDS if len(settings) > 1 else _ROUNDS[-1:]):
            for setting in settings:
                yield (
                    setting,
                    addresses[tried[setting] : for_first if setting == settings[0] else for_others],
                    number > 0,
                )
                if result.devices:
                    yield setting, addresses[tried[setting] :], False
                    return
        # A device with a port of its own may answer only to these. Behind a converter they would be a second name.
        for address in OWN_PORT_ADDRESSES if is_modbus_tcp(result.port) and len(addresses) == MAX_ADDRESS else ():
            yield settings[0], [] if result.devices else [address], True

    for setting, these, is_late in sweeps():
        if these:
            async with contextlib.aclosing(sweep(setting, these, is_late)) as steps:
                async for progress in steps:
                    yield progress
