"""The shape of a controller's `info` payload. The page reads it too, so this module imports nothing large."""

from typing import NotRequired, TypedDict


class PointInfo(TypedDict):
    name: str
    type: str
    group: str
    writable: bool
    register: NotRequired[int]
    table: NotRequired[str]
    bit: NotRequired[int]
    bits: NotRequired[list[int]]
    options: NotRequired[list[str]]
    unit: NotRequired[str]
    step: NotRequired[float]
    code: NotRequired[str]
    alarm: NotRequired[bool]
    min: NotRequired[float]
    max: NotRequired[float]


class IdentityInfo(TypedDict):
    name: str
    model: str | None
    product: str | None
    revision: str | None
    bus: str
    address: int


class DeviceInfo(IdentityInfo):
    points: dict[str, PointInfo]
