"""Chooses what to tell a person when a controller cannot be read."""

from functools import reduce
from typing import NamedTuple

from gateway.bus.frames import ExceptionReply, Identity, NoReply
from gateway.bus.port import is_socket, other_converter_mode
from gateway.profiles.catalog import Catalog
from gateway.profiles.profile import Profile
from gateway.translation.phrases import line as phrases
from gateway.translation.text import Text


class DeviceLocation(NamedTuple):
    """A controller's address, with the name and the port of its line."""

    address: int
    bus: str
    port: str

    def text(self, last: NoReply | None = None) -> Text:
        """Returns the location for a message, with the converter's exception code if the last answer had one."""
        place = phrases.PLACE(address=self.address, bus=self.bus)
        if last and last.converter:
            return phrases.PLACE_WITH_REPLY(place=place, code=f"{last.converter.code:02X}")
        return place


def never_heard(place: DeviceLocation, last: NoReply, named: Profile | None) -> Text:
    """Returns the advice for a controller that has not answered since the gateway started."""
    hints = [other_converter_mode(place.port)] if is_socket(place.port) and not last.converter else []
    if last.garbled:
        return phrases.ONLY_NOISE(place=place.text(), advice=_join_sentences(phrases.NOISE_CAUSES(), *hints))
    if not named or named.header.vendor == "PEGO":
        hints.append(phrases.TELENET())
    else:
        hints.append(phrases.MAY_NEED_PAUSE())
    if not named:
        hints.append(phrases.MAY_IGNORE_IDENTIFICATION())
    return phrases.NEVER_ANSWERED(place=place.text(last), advice=_join_sentences(phrases.CHECK_WIRES(), *hints))


def unreadable(place: DeviceLocation, last: ExceptionReply | NoReply | None, *, ever_read: bool) -> Text:
    """Returns the advice for a controller that has answered, but gives no readings."""
    if isinstance(last, ExceptionReply):
        return phrases.REFUSES_READS(place=place.text(), code=f"{last.code:02X}")
    if last and last.garbled:
        return phrases.ONLY_NOISE(place=place.text(), advice=phrases.NOISE_CAUSES())
    if ever_read:
        return phrases.STOPPED_ANSWERING(place=place.text(last))
    return phrases.UNREADABLE(
        place=place.text(last), advice=_join_sentences(phrases.CHECK_WIRES(), phrases.MAY_NEED_PAUSE())
    )


def wrong_model(identity: Identity, named: Profile, known: Profile) -> Text:
    return phrases.WRONG_MODEL(named=named.model, model=known.model, product=identity.product)


def sister_model(product: str, model: str) -> Text:
    return phrases.SISTER_MODEL(product=product, model=model)


def unknown_model(identity: Identity | None, catalog: Catalog) -> Text:
    if identity is None:
        return phrases.UNIDENTIFIED(models=list(catalog))
    return phrases.UNKNOWN_PRODUCT(product=identity.product, vendor=identity.vendor, models=list(catalog))


def _join_sentences(*sentences: Text) -> Text:
    return reduce(lambda first, second: phrases.SENTENCES(first=first, second=second), sentences)
