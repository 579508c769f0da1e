"""Publishes discovery messages for Home Assistant, and clears the retained topics of what was removed."""

import logging
import operator
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial, reduce

from gateway.config.schema import Config
from gateway.device.device import Device
from gateway.mqtt.discovery import Discovery, Entities
from gateway.mqtt.outbox import Lane, Outbox
from gateway.mqtt.retained import Listing, clearing_messages, discovery_topic, parse_listing
from gateway.mqtt.topics import BRIDGE, GUARD, PLANT, TIMERS, Message, Topics
from gateway.profiles.limits import Values
from gateway.records.store.plant import figure_keys

log = logging.getLogger(__name__)

_OWN_TOPICS = frozenset({"availability", "info", "state", GUARD})


@cache
def _interned(listing: Listing) -> Listing:
    """Returns one shared object for equal listings, since hundreds of devices of one model list the same."""
    return listing


class Announcer:
    """Publishes each device's entities and the listing of its retained topics, and clears the obsolete ones."""

    def __init__(self, config: Config, topics: Topics, outbox: Outbox, devices: Mapping[str, Device]) -> None:
        self._topics = topics
        self._outbox = outbox
        self._devices = devices
        self._gateway_id = config.mqtt.gateway_id
        self._prefix = config.homeassistant.prefix
        self._discovery = Discovery(topics, config) if config.homeassistant.enabled else None
        self._own_topics = _OWN_TOPICS if config.mqtt.state else _OWN_TOPICS - {"state"}
        self._listed: dict[str, set[Listing]] = {}  # These topics may be retained on the broker.
        self._expected: dict[str, Listing] = {}  # These should be, where that is known.
        self.approved_values: Callable[[Device], Values] = lambda device: {}
        self.has_timers: Callable[[str], bool] = lambda slug: False
        self.may_clear = False  # Nothing is cleared while a second gateway may be using the base topic.

    def allow_clearing(self) -> None:
        self.may_clear = True
        for slug, listings in self._listed.items():
            if len(listings) > 1 or (slug != BRIDGE and slug not in self._devices):
                self.announce(slug)

    def announce_all(self) -> None:
        for slug in (BRIDGE, *self._devices, *self._listed):
            self.announce(slug)

    def announce(self, slug: str) -> None:
        self._outbox.put(Lane.DISCOVERY, slug, partial(self._messages, slug))

    def retire(self, device: Device) -> None:
        """Marks all keys of a removed device for clearing, since its values are published before its listing."""
        keys = _OWN_TOPICS.union({PLANT}, device.profile.points if device.profile else ())
        self._listed.setdefault(device.slug, set()).add(_interned(Listing(keys, frozenset(), self._prefix)))

    def receive_listing(self, slug: str, payload: bytes) -> None:
        """Takes in a listing that an earlier run left on the broker. The echo of our own is ignored."""
        listing = parse_listing(slug, payload)
        if listing is None or listing == self._expected.get(slug) or listing in self._listed.get(slug, ()):
            return
        self._listed.setdefault(slug, set()).add(_interned(listing))
        self.announce(slug)

    def _messages(self, slug: str) -> Iterator[Message]:
        device = self._devices.get(slug)
        if slug != BRIDGE and device is None:
            yield from self._remove(slug)
            return
        entities = self._entities(device)
        old = self._listed.get(slug, set())
        listing = self._listing(device, entities, old)
        # `_timers` is listed only while it has a payload, so that one which has ended meanwhile is cleared.
        keys = listing.keys | {TIMERS} if self.has_timers(slug) else listing.keys - {TIMERS}
        listing = _interned(listing._replace(keys=keys))
        self._expected[slug] = listing
        for earlier in list(old):
            leftovers = list(clearing_messages(self._topics, self._gateway_id, slug, earlier, listing))
            if self.may_clear or not leftovers:
                yield from leftovers
                old.discard(earlier)
        # What is still to be cleared stays listed, in case we are stopped before that.
        combined = reduce(operator.or_, old, listing)._replace(prefix=self._prefix)
        self._listed.setdefault(slug, set()).update({listing, combined})
        yield Message(self._topics.listing(slug), combined.to_json())
        for entity, config in entities.items():
            yield Message(discovery_topic(self._prefix, self._gateway_id, slug, entity), config)

    def _listing(self, device: Device | None, entities: Entities, old: set[Listing]) -> Listing:
        """Returns what should be retained for a device, or for the gateway itself."""
        listing = Listing(self._own_topics if device else frozenset(), frozenset(entities), self._prefix)
        if device is None:
            return listing
        if readings := device.last_whole:
            keys = {key for key, point in readings.profile.points.items() if readings.has(point)}
            if figure_keys(readings.profile):
                keys.add(PLANT)
            return listing._replace(keys=listing.keys | keys)
        # The device has not been read yet, so what an earlier run announced stays.
        if self._discovery:
            return reduce(operator.or_, (earlier for earlier in old if earlier.prefix == self._prefix), listing)
        return listing._replace(keys=listing.keys.union(*(earlier.keys for earlier in old)))

    def _entities(self, device: Device | None) -> Entities:
        if not self._discovery:
            return {}
        if device is None:
            return self._discovery.gateway_entities()
        return self._discovery.device_entities(device, self.approved_values(device))

    def _remove(self, slug: str) -> Iterator[Message]:
        if not self.may_clear or slug not in self._listed:
            return
        log.info("%s is no longer configured; its retained topics are cleared", slug)
        for listing in list(self._listed[slug]):
            yield from clearing_messages(self._topics, self._gateway_id, slug, listing, Listing())
        yield Message(self._topics.listing(slug), "", qos=1)
        self._listed.pop(slug, None)
        self._expected.pop(slug, None)
