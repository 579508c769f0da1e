"""The shape of a controller's `info` payload. The page reads it too, so this module imports nothing large."""

from typing import TypedDict

from gateway.profiles.values import PointDetails


class PointInfo(PointDetails):
    """One point of a controller. `min` and `max` follow the parameters that they depend on."""

    name: str
    type: str
    group: str
    writable: bool


class IdentityInfo(TypedDict):
    """The keys that say which controller this is."""

    name: str
    model: str | None
    product: str | None
    revision: str | None
    bus: str
    address: int


class DeviceInfo(IdentityInfo):
    """The whole payload, with the points by key."""

    points: dict[str, PointInfo]
