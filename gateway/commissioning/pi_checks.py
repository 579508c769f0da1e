"""The check-up of what makes a Pi that nobody visits lose its records, its log or its life."""

import contextlib
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

from gateway.config.loading import Site
from gateway.requests.messages import Finding
from gateway.system.mounts import Mount, mount_of
from gateway.translation.phrases import commissioning as phrases

_ROOT = Path("/")
_COMMAND_TIMEOUT = 20
# raspi-config's overlay keeps its changes in memory: with overlayroot, and before Bookworm with a script of its own.
_UPPER_IN_MEMORY = re.compile(r"upperdir=(/root)?/(media/root-rw|upper)/")
_UNDER_VOLTAGE = re.compile(r"Under-?voltage detected")


def check_pi(site: Site) -> Iterator[Finding]:
    if any(_is_lost_at_boot(mount_of(path)) for path in (site.database, site.document.path)):
        yield Finding("fault", phrases.OVERLAY_IS_ON())
    yield from _check_voltage()
    # Only the installed service is known to have a machine to itself, whose log and watchdog systemd runs.
    if site.is_the_services and (_ROOT / "run/systemd/system").exists():
        yield _check_journal()
        yield _check_watchdog()


def _is_lost_at_boot(mount: Mount | None) -> bool:
    """Returns False for a container's own overlay, which lies on the card."""
    if not mount or mount.kind != "overlay":
        return False
    return mount.source == "overlayroot" or bool(_UPPER_IN_MEMORY.search(mount.options))


def _check_voltage() -> Iterator[Finding]:
    """Yields nothing on a machine whose kernel does not report it."""
    sensors = [each for each in _ROOT.glob("sys/class/hwmon/*") if _read(each / "name") == "rpi_volt"]
    alarms = {_read(sensor / "in0_lcrit_alarm") for sensor in sensors}
    if "1" in alarms:
        yield Finding("fault", phrases.VOLTAGE_IS_LOW())
    elif "0" in alarms:
        # The sensor knows only the last two seconds. The kernel's log knows more, but the service may not read it.
        if count := len(_UNDER_VOLTAGE.findall(_output_of("dmesg"))):
            yield Finding("warning", phrases.VOLTAGE_WAS_LOW(count=count))
        else:
            yield Finding("ok", phrases.VOLTAGE_IS_FINE())


def _check_journal() -> Finding:
    """Looks where journald writes, since many files may set that. It deletes the folder in memory once it can."""
    machine = _read(_ROOT / "etc/machine-id")
    is_in_memory = (_ROOT / "run/log/journal" / machine).exists()
    is_on_card = (_ROOT / "var/log/journal" / machine).exists()
    if is_on_card and not is_in_memory:
        return Finding("ok", phrases.JOURNAL_IS_KEPT())
    return Finding("warning", phrases.JOURNAL_IS_LOST())


def _check_watchdog() -> Finding:
    watchdogs = list(_ROOT.glob("sys/class/watchdog/*"))
    if not watchdogs:
        return Finding("warning", phrases.NO_WATCHDOG())
    states = {_read(watchdog / "state") for watchdog in watchdogs}
    if states == {""}:  # This kernel does not show the state, so systemd's setting must do.
        is_on = _output_of("systemctl", "show", "--value", "--property", "RuntimeWatchdogUSec") not in ("", "0")
    else:
        is_on = "active" in states
    return Finding("ok", phrases.WATCHDOG_IS_ON()) if is_on else Finding("warning", phrases.WATCHDOG_IS_OFF())


def _read(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text(errors="replace").strip()
    return ""


def _output_of(*command: str) -> str:
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(command, capture_output=True, timeout=_COMMAND_TIMEOUT, check=True)
        return done.stdout.decode(errors="replace").strip()
    return ""
