"""The card dies, and a new Pi takes over."""

import shutil
import time

from tests.rig import records
from tests.rig.backups import parts_of
from tests.rig.site import Gateway, cli
from tests.rig.waiting import until


def entities(spy):
    spy.sync()
    return {topic: payload for topic, payload in spy.last.copy().items() if topic.startswith("homeassistant/")}


def test_a_new_pi_brings_back_the_same_entities_and_records_and_writes_to_no_controller(rig):
    month_ago = int(time.time()) // 300 * 300 - 30 * 86400
    samples = records.cycles(records.cold_room("freezer", "Freezer"), month_ago, month_ago + 86400)
    records.store(rig.folder / "state/pego.db", samples)
    line, gateway, spy = rig.freezer(history=True, access="configure")
    line[1].set("setpoint", -23)
    saved = cli("backup", "-c", gateway.config, "--site", "-o", archive := rig.folder / "site.zip")
    assert saved.returncode == 0
    assert "setpoint: -23" in parts_of(archive)["parameters/freezer.yaml"].decode()
    refused = cli("restore", "-c", gateway.config, "--site", archive, "--yes")
    assert refused.returncode == 1
    assert "systemctl stop" in refused.stderr

    def export(config):
        assert cli("export", "-c", config, "--to", "20d", "-o", rig.folder / "x.csv").returncode == 0
        return [row for row in (rig.folder / "x.csv").read_text().splitlines() if "gap" not in row]

    exported = export(gateway.config)
    announced = entities(spy)
    gateway.stop()
    line.unplug()
    offline = cli("backup", "-c", gateway.config, "--site", "-o", second := rig.folder / "second.zip")
    assert "last known parameters" in offline.stderr
    assert b"setpoint: -23" in parts_of(second)["parameters/freezer.yaml"]
    line.plug()
    shutil.rmtree(rig.folder / "state")

    config = rig.folder / "new/config.yaml"
    assert cli("restore", "-c", config, "--site", archive).returncode == 2
    assert not config.parent.exists()
    line[1].set("setpoint", -20)
    assert cli("restore", "-c", config, "--site", archive, "--yes").returncode == 0
    assert export(config) == exported
    assert len(exported) > 800
    rig.broker.stop()
    rig.broker.start()
    spy = rig.new_spy()
    gateway = Gateway(config).start()
    rig.callback(gateway.stop)
    spy.expect_json("pego/freezer/state", lambda state: state["setpoint"] == -20)
    until(lambda: entities(spy) == announced)
    assert (
        cli("restore", "-c", config, "freezer", config.parent / "state/parameters/freezer.yaml", "-y").returncode == 0
    )
    spy.expect_json("pego/freezer/state", lambda state: state["setpoint"] == -23)
