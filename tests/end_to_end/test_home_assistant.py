"""Real Home Assistant on real Mosquitto. `scripts/test` installs it."""

import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

from tests.rig import manuals
from tests.rig.broker import retained
from tests.rig.waiting import free_port, until

PYTHON = os.environ.get("HOME_ASSISTANT", ".tools/home-assistant/bin/python")
NAMES = ("Freezer", "Sauna", "Logger", "Stepper", "Pulse")


class HomeAssistant:
    def __init__(self, rig, units="metric"):
        self.folder = rig.folder / "ha"
        self.folder.mkdir(exist_ok=True)
        (self.folder / "configuration.yaml").touch()
        command = [PYTHON, "tests/rig/home_assistant_driver.py", self.folder, rig.broker.port, free_port(), units]
        self._process = subprocess.Popen(map(str, command), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        rig.callback(self._process.wait)
        rig.callback(self._process.kill)

    def ask(self, **order):
        print(json.dumps(order), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def call(self, service, entity_id, **data):
        self.ask(service=service, data={"entity_id": entity_id, **data})

    def entities(self):
        time.sleep(0.05)  # each look costs it a walk through all entities
        return self.ask()["entities"]

    def expect(self, entity_id, **expected):
        def entity():
            return self.entities().get(entity_id, {})

        until(lambda: entity().items() >= expected.items(), lambda: f"{expected} in {entity_id}: {entity()}", 90)

    def stop(self):
        self._process.stdin.close()
        self._process.wait()


def test_all_five_models_appear_tidy_and_true_and_can_be_set(rig):
    line, home = rig.line(manuals.MODELS), HomeAssistant(rig)
    freezer, sauna, logger, *_ = line.wire.controllers
    logger.words[519] = 0
    gateway = rig.run(
        line.bus(*NAMES, access="service"), poll={"alarms": "300ms", "measurements": "1s", "settings": "2s"}
    )
    home.expect("climate.freezer", state="cool", current_temperature=-17.2, temperature=-18, min_temp=-35, max_temp=10)
    home.expect("climate.sauna", state="heat", temperature=80, max_temp=95, hvac_action="idle")
    home.expect(
        "sensor.logger_channel_7_temperature", state="11.8", device_class="temperature", state_class="measurement"
    )
    home.expect("sensor.stepper_evaporation_pressure", state="1.4", unit_of_measurement="bar", device_class="pressure")
    home.expect("number.pulse_cycle_time_ect", state="6", category="config")
    home.expect("binary_sensor.freezer_door_left_open_ed", state="off", device_class="problem")
    seen = home.ask()
    assert seen["devices"]["Freezer"] == ["PEGO", "ECP202 EXPERT", "026", "PEGO gateway (pego)"]
    assert seen["devices"].keys() == {*NAMES, "PEGO gateway (pego)"}
    assert [name for name in seen["entities"] if "channel_8" in name] == []
    assert seen["entities"]["button.stepper_factory_reset_def"]["disabled"]

    home.call("climate.set_temperature", "climate.freezer", temperature=-21.5)
    home.call("climate.turn_off", "climate.sauna")
    home.call("select.select_option", "select.freezer_fan_mode_f3", option="disabled")
    home.call("text.set_value", "text.sauna_scheduled_start_oap", value="06:15")
    home.call("switch.turn_on", "switch.freezer_light")
    expected = [0x10000 - 215, 2, 2, 1, 375]
    until(lambda: [*(freezer.words[r] for r in (768, 777, 1536)), sauna.words[1536], sauna.words[776]] == expected)
    home.expect("climate.sauna", state="off", hvac_action="off")

    freezer.words.update({256: 1000, 1280: 1, 788: 4, 777: 9, 796: 7, 772: 999})
    home.expect("sensor.freezer_ambient_temperature", state="unknown")
    home.expect("climate.freezer", current_temperature=None, hvac_action="cooling", max_temp=4)
    home.expect("number.freezer_longest_defrost_d3", state="999")
    freezer.powered = False
    home.expect("climate.freezer", state="unavailable")
    home.expect("binary_sensor.freezer_connection", state="off")
    gateway.stop(signal.SIGKILL)
    home.expect("climate.sauna", state="unavailable")
    assert home.ask()["warnings"] == []


def test_every_entity_works_and_ids_survive_restarts_a_move_and_a_removal(rig):
    line, home = rig.line(manuals.MODELS), HomeAssistant(rig)
    gateway = rig.run(line.bus(*NAMES, access="service"), poll={})
    home.expect("sensor.pulse_superheat", state="6.5")

    def announced():
        return sum(topic.endswith("/config") for topic in retained(rig.broker.port))

    until(
        lambda: (
            len(home.entities()) == announced() == 5 + 1 + 2 + sum(len(c.profile.points) for c in line.wire.controllers)
        )
    )
    ids = {name: entity["unique_id"] for name, entity in home.ask(enable_all=True)["entities"].items()}
    home.stop()
    for topic in retained(rig.broker.port):  # so that only its birth message can bring them back
        if topic.endswith("/config"):
            rig.spy.publish(topic, "", retain=True)
    rig.spy.sync()
    home = HomeAssistant(rig)

    def silent():
        return {name for name, entity in home.entities().items() if entity["state"] in (None, "unknown", "unavailable")}

    until(lambda: silent() == {"sensor.logger_battery_charge", "button.stepper_factory_reset_def"}, silent, 90)
    gateway.stop()
    home.expect("climate.freezer", state="unavailable")
    rig.config(rig.line({7: "ecp202"}).bus("Freezer", access="service"))
    gateway.start()
    home.expect("climate.freezer", state="cool")
    kept = {name: unique for name, unique in ids.items() if ".freezer" in name or "gateway" in name}
    until(lambda: {name: entity["unique_id"] for name, entity in home.entities().items()} == kept)
    assert home.ask()["warnings"] == []


def test_fahrenheit_and_access(rig):
    line, home = rig.line(["ecp202", "pevs27", "ecp202"]), HomeAssistant(rig, "us_customary")
    bus = line.bus("Freezer", "Valve", "Watched")
    bus["devices"][2]["access"] = "read_only"
    rig.run(bus, poll={})
    home.expect("climate.freezer", current_temperature=1.0)
    home.expect("sensor.valve_superheat", state="6.5", unit_of_measurement="°C")
    home.expect("sensor.valve_suction_temperature", unit_of_measurement="°F")
    home.expect("sensor.freezer_differential_r0", state="2.0", category="diagnostic")
    home.expect("binary_sensor.watched_stand_by", state="off")
    home.call("climate.set_temperature", "climate.freezer", temperature=-5)
    until(lambda: line[1].get("setpoint") == -20.6)
    home.call("number.set_value", "number.freezer_setpoint", value=33)
    until(lambda: line[1].get("setpoint") == 0.6)
    assert {name.split(".")[0] for name in home.entities() if ".watched" in name} == {"sensor", "binary_sensor"}
    assert home.ask()["warnings"] == []


def test_the_blueprint_tells_a_phone(rig):
    line, gateway, spy = rig.freezer()
    home = HomeAssistant(rig)
    (blueprints := home.folder / "blueprints" / "automation").mkdir(parents=True)
    shutil.copy(Path("config/home-assistant-blueprint.yaml"), blueprints / "pego.yaml")
    home.expect("climate.freezer", state="cool")
    home.ask(automation=[{"use_blueprint": {"path": "pego.yaml", "input": {"notify_service": "notify.phone"}}}])

    def told():
        time.sleep(0.1)
        return [note["message"] for note in home.ask()["notifications"] if note["message"] != "are you there?"]

    def is_listening():
        spy.publish("pego/test/event", '{"key": "test", "active": true, "message": "are you there?"}')
        return not told() and home.ask()["notifications"]

    until(is_listening)
    line[1].set("high_temperature_alarm", True)
    until(lambda: told() == ["Freezer: High temperature (EH) raised"])
    line[1].powered = False
    until(lambda: told()[1:] == ["Freezer is offline"])
    gateway.stop(signal.SIGKILL)
    until(lambda: told()[2:] == ["The gateway pego is offline, so no alarm can reach you"], told)
    assert home.ask()["warnings"] == []
