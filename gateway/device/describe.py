"""Builds the `info` payload, which describes a controller for programs."""

from gateway.device.device import Device
from gateway.device.info import DeviceInfo, IdentityInfo, PointInfo
from gateway.device.readings import Readings
from gateway.profiles.numbers import Number
from gateway.profiles.point import Point


def identity(device: Device) -> IdentityInfo:
    known = device.contact.identity
    return {
        "name": device.name,
        "model": device.profile.model if device.profile else None,
        "product": known.product if known else None,
        "revision": known.revision if known else None,
        "bus": device.place.bus,
        "address": device.address,
    }


def describe(device: Device, readings: Readings) -> DeviceInfo:
    present = (point for point in readings.profile.points.values() if readings.has(point))
    writable = device.config.writable_keys(readings.profile)
    points = {point.key: _point(point, point.key in writable, readings) for point in present}
    return {**identity(device), "points": points}


def _point(point: Point, is_writable: bool, readings: Readings) -> PointInfo:
    details = point.details()
    if point.code:
        details["code"] = point.code
    if point.group == "alarms":
        details["alarm"] = True
    entry: PointInfo = {
        "name": point.name,
        "type": point.kind,
        "group": point.group,
        **details,
        "writable": is_writable,
    }
    if isinstance(point, Number):
        low, high = point.limits(readings.last_known)
        if low is not None:
            entry["min"] = _whole_if_possible(low)
        if high is not None:
            entry["max"] = _whole_if_possible(high)
    return entry


def _whole_if_possible(number: float) -> float:
    return int(number) if number == int(number) else number
