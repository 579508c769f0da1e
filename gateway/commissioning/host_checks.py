"""The check-up of the machine: its ports, clock and disk."""

import contextlib
import ctypes
import grp
import os
import pwd
import shutil
import stat
import time
from collections.abc import Iterator
from pathlib import Path

from gateway.bus.port import is_socket, why_not_permitted
from gateway.commissioning.pi_checks import check_pi
from gateway.config.loading import SERVICE_USER, Site
from gateway.requests.messages import Finding
from gateway.translation.phrases import commissioning as phrases

_UNIT_GROUPS = ("dialout", "plugdev")  # These are the groups in systemd/pego-gateway.service.
_CLOCK_UNSYNCHRONISED = 5  # This is TIME_ERROR of adjtimex(2).
_BEFORE_THIS_RELEASE = 1_767_225_600  # This is 1 January 2026.
_FAULT_BELOW_FREE_BYTES = 50e6
_WARNING_BELOW_FREE_BYTES = 500e6


def check_host(site: Site, held_by_service: set[str]) -> Iterator[Finding]:
    yield from (Finding("warning", text) for text in site.cautions())
    if not site.config.buses:
        yield Finding("fault", phrases.NO_ROOMS(), setting="line")
    for bus in site.config.buses:
        if bus.port not in held_by_service:
            if not is_socket(bus.port) and os.path.exists(bus.port):
                yield _check_permission(site, bus.port)
            yield Finding("warning", phrases.NOT_RUNNING(line=bus.name), alarms_in_doubt=True)
    yield from _check_clock(has_own_zone=bool(site.config.time_zone))
    yield _check_space(site.database)
    yield from check_pi(site)


def _check_permission(site: Site, port: str) -> Finding:
    """Checks that the user who will run the gateway may read and write the port."""
    uid = os.geteuid()
    groups = {os.getegid(), *os.getgroups()}
    with contextlib.suppress(KeyError):
        if site.is_the_services:
            user = pwd.getpwnam(SERVICE_USER)
            uid = user.pw_uid
            groups = set(os.getgrouplist(SERVICE_USER, user.pw_gid))
            groups |= {group.gr_gid for group in grp.getgrall() if group.gr_name in _UNIT_GROUPS}
    if uid == 0 or _may_read_and_write(os.stat(port), uid, groups):
        return Finding("ok", phrases.PORT_PERMITTED(port=port))
    return Finding("fault", why_not_permitted(port, uid))


def _may_read_and_write(status: os.stat_result, uid: int, groups: set[int]) -> bool:
    if status.st_uid == uid:
        needed = stat.S_IRUSR | stat.S_IWUSR
    elif status.st_gid in groups:
        needed = stat.S_IRGRP | stat.S_IWGRP
    else:
        needed = stat.S_IROTH | stat.S_IWOTH
    return status.st_mode & needed == needed


def _clock_state() -> int:
    """Returns the result of adjtimex(2), which is negative if the call is denied."""
    query = ctypes.create_string_buffer(512)  # A structure of zeros only reads the state, and adjusts nothing.
    state: int = ctypes.CDLL(None).adjtimex(query)
    return state


def _check_clock(has_own_zone: bool) -> Iterator[Finding]:
    clock = {"now": time.time(), "zone": time.strftime("%Z")}
    if time.time() < _BEFORE_THIS_RELEASE:
        yield Finding("fault", phrases.CLOCK_WRONG(**clock))
    elif (state := _clock_state()) < 0:
        yield Finding("warning", phrases.CLOCK_UNKNOWN(**clock))
    elif state == _CLOCK_UNSYNCHRONISED:
        yield Finding("warning", phrases.CLOCK_NOT_SYNCHRONISED(**clock))
    else:
        yield Finding("ok", phrases.CLOCK(**clock))
    if time.tzname[0] == time.tzname[1] == "UTC" and not has_own_zone:
        yield Finding("warning", phrases.ZONE_IS_UTC(), setting="site")


def _check_space(database: Path) -> Finding:
    nearest_folder = next(folder for folder in database.absolute().parents if os.path.exists(folder))
    free = shutil.disk_usage(nearest_folder).free
    text = phrases.FREE_SPACE(gigabytes=free / 1e9, folder=str(database.parent))
    if free > _WARNING_BELOW_FREE_BYTES:
        return Finding("ok", text)
    if free < _FAULT_BELOW_FREE_BYTES:
        return Finding("fault", text)
    return Finding("warning", text)
