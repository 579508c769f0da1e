"""Tries whether rooms would answer on another port or at another address, before that is saved. It only reads."""

import asyncio
from collections.abc import Iterator, Sequence

from gateway.bus.port import is_socket, true_name
from gateway.commissioning.finding import text_of
from gateway.config.buses import BusConfig, DeviceConfig
from gateway.errors import Failure
from gateway.profiles.catalog import Catalog
from gateway.requests.messages import AddressClash, ControllerFound, ScanLine, ScanReport
from gateway.requests.sockets import is_served
from gateway.service.line_access import open_line
from gateway.system import tasks
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text

_TIMEOUT = 45.0  # A proxy gives up on a request after a minute.


def doubts_about_line(old: BusConfig, new: BusConfig, catalog: Catalog) -> Iterator[Text]:
    """Yields why the rooms might not answer on the changed line."""
    is_same_port = true_name(old.port) == true_name(new.port)
    if is_same_port and (old.baud, old.parity) == (new.baud, new.parity):
        return
    if is_same_port and not is_socket(new.port) and is_served(new.port):
        yield phrases.SPEED_NOT_TRIED()
    else:
        yield from doubts_about_rooms(new, new.devices, catalog)


def doubts_about_rooms(bus: BusConfig, devices: Sequence[DeviceConfig], catalog: Catalog) -> Iterator[Text]:
    """Yields the rooms that do not answer at their addresses, and those where another model does."""
    try:
        reports = tasks.run(_scan(bus, [device.address for device in devices], catalog))
    except Failure as failure:
        yield phrases.LINE_FAILS(cause=text_of(failure))
        return
    except TimeoutError:
        yield phrases.TRIAL_TOO_LONG()
        return
    found = {report.address: report for report in reports if isinstance(report, ControllerFound)}
    clashes = {report.address for report in reports if isinstance(report, AddressClash)}
    if silent := [device.name for device in devices if device.address not in found.keys() | clashes]:
        yield phrases.ROOMS_DO_NOT_ANSWER(rooms=silent)
    for device in devices:
        if device.address in clashes:
            yield phrases.ADDRESS_SHARED(address=device.address)
        elif device.address in found and (other := _other_model(device, found[device.address], catalog)):
            yield phrases.OTHER_MODEL_ANSWERS(room=device.name, address=device.address, model=other)


async def _scan(bus: BusConfig, addresses: list[int], catalog: Catalog) -> list[ScanReport]:
    async with asyncio.timeout(_TIMEOUT), open_line(bus, catalog) as line:
        return [report async for report in line.stream(ScanLine(addresses, thorough=True))]


def _other_model(device: DeviceConfig, found: ControllerFound, catalog: Catalog) -> str | None:
    """Returns the name of the model that has answered, if it is known and is not the room's."""
    profile = catalog.for_product(found.identity["product"]) if found.identity else None
    return profile.header.name if profile and device.model not in (None, profile.model) else None
