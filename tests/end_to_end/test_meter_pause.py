"""An installer's way with a meter that needs silence before its requests."""

from pathlib import Path

from gateway.profiles.catalog import load_catalog
from tests.rig.site import cli


def test_scan_and_doctor_name_the_pause_and_the_profile_then_cures_it(rig):
    (folder := rig.folder / "profiles").mkdir()
    meter = Path("config/profiles/sdm120.yaml").read_text(encoding="utf-8")
    (folder / "meter.yaml").write_text(meter, encoding="utf-8")
    line = rig.line(["ecp202", "sdm120"], baud=9600, catalog=load_catalog(folder))
    line[2].needs_pause = 0.06
    scanned = cli("scan", line.port, "--baud", "9600", "--parity", "none", "--addresses", "1-3")
    assert "pause: " in scanned.stderr
    bus = line.bus("freezer", "meter")
    bus["devices"][1]["model"] = "sdm120"
    said = cli("doctor", "-c", rig.config(bus, profiles_dir=str(folder), poll={})).stdout
    assert "pause: " in said
    (folder / "meter.yaml").write_text(f"{meter}pause: 100ms\n", encoding="utf-8")
    rig.run(bus, profiles_dir=str(folder), poll={})
    rig.spy.expect("pego/meter/availability", "online")
