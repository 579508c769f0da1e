import os
import stat
from types import SimpleNamespace

import pytest

from gateway.bus import adapters, port
from gateway.translation.translator import ENGLISH, english


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Gives a function that plugs an adapter in, as udev and the kernel would show it."""
    for name in ("_BY_ID", "_BY_PATH", "_SYSFS"):
        folder = tmp_path / name
        monkeypatch.setattr(adapters, name, folder)
        folder.mkdir()

    def plug(name, serial):
        usb = tmp_path / f"usb-{name}"
        usb.mkdir()
        (usb / "idVendor").touch()
        if serial:
            (usb / "serial").write_text(serial)
        (adapters._SYSFS / name).mkdir()
        (adapters._SYSFS / name / "device").symlink_to(usb)
        links = adapters._BY_ID / f"id-{name}", adapters._BY_PATH / f"path-{name}"
        for link in links:
            link.symlink_to(f"/dev/{name}")
        return [str(link) for link in links]

    return plug


def test_an_adapter_is_named_by_its_serial_number(machine):
    by_id, by_path = machine("ttyUSB7", "A50285BI")
    assert adapters.stable_name("/dev/ttyUSB7") == by_id
    assert ENGLISH.fix(adapters.why_unstable("/dev/ttyUSB7")) == f"Write the port as {by_id}"
    assert adapters.why_unstable(by_id) is adapters.why_unstable(by_path) is None


@pytest.mark.parametrize("serial", [None, "0001"])
def test_one_without_a_serial_number_of_its_own_is_named_by_its_socket(machine, serial):
    by_id, by_path = machine("ttyUSB7", serial)
    assert adapters.stable_name("/dev/ttyUSB7") == adapters.stable_name(by_id) == by_path
    assert ENGLISH.fix(adapters.why_unstable(by_id)) == f"Write the port as {by_path}"


@pytest.mark.parametrize(
    ("group", "mode", "fix"), [("plugdev", 0o660, "usermod -aG plugdev root"), ("tty", 0o620, "is a serial console")]
)
def test_the_fix_for_a_port_that_is_not_permitted(monkeypatch, group, mode, fix):
    with monkeypatch.context() as patch:
        patch.setattr(os, "stat", lambda path: SimpleNamespace(st_gid=5, st_mode=stat.S_IFCHR | mode))
        patch.setattr(port.grp, "getgrgid", lambda gid: SimpleNamespace(gr_name=group))
        said = port.why_not_permitted("/dev/ttyAMA0", 0)
    assert fix in english(said)
