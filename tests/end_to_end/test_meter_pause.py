"""An installer's way with a meter that needs silence before its requests."""

from pathlib import Path

from gateway.profiles.catalog import load_catalog
from tests.rig.site import cli
from tests.rig.waiting import until


def test_scan_and_doctor_name_the_pause_and_the_profile_then_cures_it(rig):
    (folder := rig.folder / "profiles").mkdir()
    meter = Path("config/profiles/sdm120.yaml").read_text(encoding="utf-8")
    (folder / "meter.yaml").write_text(meter, encoding="utf-8")
    line = rig.line(["ecp202", "sdm120"], baud=9600, catalog=load_catalog(folder))
    line[2].needs_pause = 0.06
    scan = ("scan", line.port, "--baud", "9600", "--parity", "none", "--addresses", "1-3")
    # A stall of a busy machine gives the meter its pause by chance, so a trial can miss the need.
    until(lambda: "pause: " in cli(*scan).stderr, "the scan's advice")
    bus = line.bus("freezer", "meter")
    bus["devices"][1]["model"] = "sdm120"
    config = rig.config(bus, profiles_dir=str(folder), poll={})
    until(lambda: "pause: " in cli("doctor", "-c", config).stdout, "the doctor's advice")
    (folder / "meter.yaml").write_text(f"{meter}pause: 100ms\n", encoding="utf-8")
    rig.run(bus, profiles_dir=str(folder), poll={})
    rig.spy.expect("pego/meter/availability", "online")
