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
from gateway.config.loading import SERVICE_USER, Site
from gateway.requests.messages import Finding
from gateway.translation.phrases import commissioning as phrases

_UNIT_GROUPS = ("dialout", "plugdev")  # as in systemd/pego-gateway.service
_CLOCK_UNSYNCHRONISED = 5  # TIME_ERROR of adjtimex(2)
_BEFORE_THIS_RELEASE = 1_767_225_600  # 1 January 2026
_TOO_LITTLE, _LITTLE = 50e6, 500e6  # bytes free


def check_host(site: Site, held_by_service: set[str]) -> Iterator[Finding]:
    yield from (Finding("warning", text) for text in site.cautions())
    if not site.config.buses:
        yield Finding("fault", phrases.NO_ROOMS(), setting="line")
    for bus in site.config.buses:
        if bus.port not in held_by_service:
            if not is_socket(bus.port) and os.path.exists(bus.port):
                yield _check_right(site, bus.port)
            yield Finding("warning", phrases.NOT_RUNNING(line=bus.name), alarms_in_doubt=True)
    yield from _check_clock(has_own_zone=bool(site.config.time_zone))
    yield _check_space(site.database)


def _check_right(site: Site, port: str) -> Finding:
    uid = os.geteuid()
    groups = {os.getegid(), *os.getgroups()}
    with contextlib.suppress(KeyError):
        if site.is_the_services:
            user = pwd.getpwnam(SERVICE_USER)
            uid = user.pw_uid
            groups = set(os.getgrouplist(SERVICE_USER, user.pw_gid))
            groups |= {group.gr_gid for group in grp.getgrall() if group.gr_name in _UNIT_GROUPS}
    found = os.stat(port)
    rights = found.st_mode >> (6 if found.st_uid == uid else 3 if found.st_gid in groups else 0)
    if uid == 0 or rights & (stat.S_IROTH | stat.S_IWOTH) == stat.S_IROTH | stat.S_IWOTH:
        return Finding("ok", phrases.PORT_PERMITTED(port=port))
    return Finding("fault", why_not_permitted(port, uid))


def _check_clock(has_own_zone: bool) -> Iterator[Finding]:
    clock = {"now": time.time(), "zone": time.strftime("%Z")}
    if time.time() < _BEFORE_THIS_RELEASE:
        yield Finding("fault", phrases.CLOCK_WRONG(**clock))
    elif ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) == _CLOCK_UNSYNCHRONISED:  # zeros only ask
        yield Finding("warning", phrases.CLOCK_NOT_SYNCHRONISED(**clock))
    else:
        yield Finding("ok", phrases.CLOCK(**clock))
    if time.tzname[0] == time.tzname[1] == "UTC" and not has_own_zone:
        yield Finding("warning", phrases.ZONE_IS_UTC(), setting="site")


def _check_space(database: Path) -> Finding:
    free = shutil.disk_usage(next(folder for folder in database.absolute().parents if os.path.exists(folder))).free
    text = phrases.FREE_SPACE(gigabytes=free / 1e9, folder=str(database.parent))
    return Finding("ok" if free > _LITTLE else "fault" if free < _TOO_LITTLE else "warning", text)
