"""From a controller, through the real daemon on a virtual clock, to the report."""

import json

from gateway.report.job import export
from gateway.report.source import describe
from gateway.store.track import Track
from tests.rig import records
from tests.rig.virtual_site import VirtualSite

POLL = {"alarms": "5s", "measurements": "5s"}


def summary_of(site):
    source, path = describe(site.gateway.site), site.folder / "out.html"
    site.stop()
    list(export({"source": source, "form": "html", "output": str(path)}))
    return records.cells(path.read_text().partition("</section>")[0])


def test_an_excursion_with_its_answer_on_a_clock_that_was_six_hours_slow(tmp_path):
    with VirtualSite(tmp_path, history={"interval": "1m"}, poll=POLL) as site:
        site.devices[0]["limits"] = {"delay": "2m"}
        site.wall_offset -= 6 * 3600
        site.start().run(120)
        site[1].set("door_switch", True)
        site[1].set("ambient_temperature", -2.5)
        site.run(180)
        site.wall_offset += 6 * 3600
        site.publish("bridge/acknowledge/set", json.dumps({"by": "Anna", "note": "Door closed"})).run(120)
        site[1].set("door_switch", False)
        site[1].set("ambient_temperature", -18)
        site.run(240)
        verdict, excursion = summary_of(site)
    assert verdict[1:3] == ["No: 1 excursion of 5 min", "up to -13 °C"] and verdict[-1] == "100 %"
    assert excursion[2:4] == ["-2.5 °C\nlimit -13 °C", "Door open for 5 min"]
    assert excursion[4].startswith("Anna, ") and excursion[5] == "Door closed"


def test_after_a_crash_the_recorder_takes_up_from_values_that_do_not_change(tmp_path, monkeypatch):
    with VirtualSite(tmp_path, history={"interval": "1m"}, poll=POLL) as site:
        site.start().run(70)
        with monkeypatch.context() as patch:
            patch.setattr(Track, "take", lambda *_: 1 / 0)
            site[1].set("ambient_temperature", -19)
            site.run(60)
            assert [problem.condition.key for problem in site.gateway.problems.standing] == ["part_crashed"]
            assert site.payloads("room_01/ambient_temperature")[-1] in ("-19.0", b"-19.0")
        site.run(180)
        assert not site.gateway.problems.standing
        verdict, gap = summary_of(site)
    assert (
        verdict[1] == "Yes, while recorded" and verdict[4] == "-19.0 °C" and gap[2] == "The gateway was not recording"
    )
