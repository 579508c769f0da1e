"""Estimates how much of a line's time a config asks for, before any port is opened."""

import math

from gateway.bus import frames
from gateway.config.buses import BusConfig, DeviceConfig
from gateway.config.fields import PEGO_BAUDS
from gateway.profiles.catalog import Catalog
from gateway.profiles.plan import plan_profile
from gateway.profiles.point import RATES, Rate
from gateway.profiles.profile import Profile
from gateway.translation.phrases import line as phrases
from gateway.translation.text import Text

# The rest of the line's time is for commands, retries, and the controllers' own time to answer.
COMFORTABLE = 0.85


def device_load(bus: BusConfig, device: DeviceConfig, profile: Profile) -> dict[Rate, float]:
    """Returns the share of the line for each rate. A period of 0 asks for nothing: it takes what is left."""
    periods = bus.periods(device)
    load = dict.fromkeys(RATES, 0.0)
    for block in plan_profile(profile):
        rate = min(block.rates, key=lambda rate: (periods[rate], RATES.index(rate)))
        if periods[rate]:
            exchange = bus.timing.exchange(frames.read(device.address, block.start, block.length))
            load[rate] += (profile.header.pause + exchange) / periods[rate]
    return load


def bus_load(bus: BusConfig, catalog: Catalog) -> tuple[dict[Rate, float], float, float]:
    """Returns the load by rate, and the least and the most that it can be, since a device may not name its model.

    In the load by rate, such a device counts as the catalog's first model, the cold room controller.
    """
    by_rate = dict.fromkeys(RATES, 0.0)
    least = 0.0
    most = 0.0
    for device in bus.devices:
        profiles = catalog.possible_for(device.model)
        loads = [device_load(bus, device, profile) for profile in profiles]
        for rate in RATES:
            by_rate[rate] += loads[0][rate]
        least += min(sum(load.values()) for load in loads)
        most += max(sum(load.values()) for load in loads)
    return by_rate, least, most


def overload_remedy(bus: BusConfig, load: float) -> Text:
    """Returns the advice for a line whose load is above `COMFORTABLE`."""
    factor = math.ceil(10 * load / COMFORTABLE) / 10
    remedy = phrases.POLL_LESS(factor=factor, lines=math.ceil(factor))
    if faster := [baud for baud in PEGO_BAUDS if baud >= factor * bus.baud]:
        remedy = phrases.RAISE_SPEED(baud=faster[0], factor=factor, lines=math.ceil(factor))
    phrase = phrases.DOES_NOT_FIT if load > 1 else phrases.LITTLE_ROOM
    return phrase(remedy=remedy)
