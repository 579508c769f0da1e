"""The entities, in real Home Assistant on real Mosquitto."""

import signal
from pathlib import Path

from gateway.profiles.catalog import load_catalog
from gateway.records.store.plant import figure_keys
from gateway.simulator.controller import RefusalRule
from tests.rig import manuals
from tests.rig.broker import retained
from tests.rig.home_assistant import RELEASE, HomeAssistant
from tests.rig.waiting import until

NAMES = ("Freezer", "Sauna", "Logger", "Stepper", "Pulse")


def test_all_five_models_appear_tidy_and_true_and_can_be_set(rig):
    line = rig.line(manuals.MODELS)
    home = HomeAssistant(rig)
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
    home.expect("sensor.pego_gateway_pego_problems", state="2", alarms=0, warnings=2)
    sauna.refusal_rules.append(RefusalRule(4, (3,), 776))
    home.expect("text.sauna_scheduled_start_oap", state="unknown")
    home.expect("climate.sauna", state="off", max_temp=95)  # its limits cannot be read either, and it stays
    freezer.powered = False
    home.expect("climate.freezer", state="unavailable")
    home.expect("binary_sensor.freezer_connection", state="off")
    gateway.stop(signal.SIGKILL)
    home.expect("climate.sauna", state="unavailable")
    assert home.ask()["warnings"] == []


def test_every_entity_works_and_ids_survive_restarts_a_move_and_a_removal(rig):
    line = rig.line(manuals.MODELS)
    home = HomeAssistant(rig)
    gateway = rig.run(line.bus(*NAMES, access="service"), poll={})
    home.expect("sensor.pulse_superheat", state="6.5")

    def announced():
        return sum(topic.endswith("/config") for topic in retained(rig.broker.port))

    points = sum(len(controller.profile.points) for controller in line.wire.controllers)
    figures = sum(len(figure_keys(controller.profile)) for controller in line.wire.controllers)
    of_each_device = 7
    of_the_gateway = 3
    thermostats = 2
    of_the_freezers_limits = 7
    expected = points + figures + 5 * of_each_device + of_the_gateway + thermostats + of_the_freezers_limits
    until(lambda: len(home.entities()) == announced() == expected, lambda: (announced(), expected))
    ids = {name: entity["unique_id"] for name, entity in home.ask(enable_all=True)["entities"].items()}
    home.stop()
    for topic in retained(rig.broker.port):  # so that only its birth message can bring them back
        if topic.endswith("/config"):
            rig.spy.publish(topic, "", retain=True)
    rig.spy.sync()
    home = HomeAssistant(rig)

    def silent():
        return {name for name, entity in home.entities().items() if entity["state"] in (None, "unknown", "unavailable")}

    # A button has no state until it is pressed. The compressor's share needs some time, so it may be unknown.
    expected = {"sensor.logger_battery_charge", "sensor.freezer_lower_limit"}
    expected |= {name for name in ids if name.startswith("button.")}
    until(lambda: silent() - {"sensor.freezer_compressor_share_today"} == expected, silent, 90)
    seen = len(rig.spy.heard)
    gateway.stop()
    home.expect("climate.freezer", state="unavailable")
    gateway.start().expect_log("Pulse: online", 2)
    home.expect("climate.freezer", state="cool")
    assert home.ask()["registry_changes"] == []
    assert all(heard.payload for heard in rig.spy.heard[seen:])
    gateway.stop()
    home.expect("climate.freezer", state="unavailable")
    rig.config(rig.line({7: "ecp202"}).bus("Freezer", access="service"))
    gateway.start()
    home.expect("climate.freezer", state="cool")
    kept = {name: unique for name, unique in ids.items() if ".freezer" in name or "gateway" in name}
    until(lambda: {name: entity["unique_id"] for name, entity in home.entities().items()} == kept)
    assert home.ask()["warnings"] == []


def test_three_shops_can_be_told_apart_with_the_usual_ids_and_a_deleted_device_comes_back(rig):
    home = HomeAssistant(rig)

    def start(shop, **keys):
        bus = rig.line(["ecp202"]).bus("Cella n. 1 (più fredda)")
        gateway = rig.run(bus, name=shop, site=shop, mqtt={"base_topic": f"shops/{shop}"}, **keys)
        rig.spy.expect_json(f"shops/{shop}/cella_n_1_piu_fredda/_plant")
        return gateway

    def ids_of(shop):
        return {
            name
            for name, entity in home.entities().items()
            if f"shops_{shop}-" in entity["unique_id"] and "--" in entity["unique_id"]
        }

    def expect_all(shop):
        def announced():
            return [topic for topic in rig.spy.last if f"/shops_{shop}-" in topic and "/cella" in topic]

        until(lambda: any("/climate/" in topic for topic in announced()) and len(ids_of(shop)) == len(announced()))
        return ids_of(shop)

    start("north", homeassistant={"site_in_names": False})
    usual = expect_all("north")
    start("south")
    assert expect_all("south") == {f"{name}_2" for name in usual}
    west = start("west")
    ids = expect_all("west")
    rooms = {name for name in home.ask()["devices"] if name.startswith("Cella")}
    assert rooms == {f"Cella n. 1 (più fredda){shop}" for shop in ("", " (south)", " (west)")}
    home.ask(delete_device="Cella n. 1 (più fredda) (west)")
    until(lambda: not ids_of("west"))
    until(lambda: not any("/shops_west-" in topic and "/cella" in topic for topic in retained(rig.broker.port)))
    west.reload()
    until(lambda: ids_of("west") == ids, lambda: ids_of("west") ^ ids)
    assert home.ask()["warnings"] == []


def test_fahrenheit_and_access(rig):
    line = rig.line(["ecp202", "pevs27", "ecp202"])
    home = HomeAssistant(rig, "us_customary")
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
    controls = {name for name in home.entities() if ".watched" in name and "sensor." not in name}
    assert controls == {
        "button.watched_acknowledge_alarms",
        "number.watched_pause_alarms_for",
        "button.watched_approve_settings",
        "switch.watched_out_of_use",
    }
    assert home.ask()["warnings"] == []


def test_what_only_current_releases_know_does_not_break_the_oldest(rig):
    line = rig.line(["ecp202", "pevs27"])
    home = HomeAssistant(rig, "us_customary")
    is_current = RELEASE == "current"
    rig.run(line.bus("Freezer", "Valve", access="configure"), homeassistant={"temperature_delta": is_current})
    line[1].set("compressor_relay", True)
    home.expect("climate.freezer", hvac_action="cooling")
    line[1].set("defrost", True)
    line[1].set("defrost_relay", True)
    home.expect("climate.freezer", hvac_action="defrosting" if is_current else "idle")
    if is_current:
        home.expect("sensor.valve_superheat", device_class="temperature_delta", state="6.5", unit_of_measurement="°C")
        home.expect("number.freezer_differential_r0", device_class="temperature_delta")
        home.ask(show_in="°F", entities=["sensor.valve_superheat", "number.freezer_differential_r0"])
        home.expect("sensor.valve_superheat", state="11.7")
        home.call("number.set_value", "number.freezer_differential_r0", value=5.5)
        until(lambda: line[1].get("differential") == 3.1)
    assert home.ask()["warnings"] == []


def test_a_meter_reaches_the_energy_dashboard_and_a_channel_has_its_name(rig):
    line = rig.line(["sdm120", "plusr-dl8"], catalog=load_catalog(profiles := Path("config/profiles").absolute()))
    bus = line.bus("Meter", "Logger")
    home = HomeAssistant(rig)
    bus["devices"][0]["model"] = "sdm120"
    bus["devices"][1]["names"] = {"channel_1_temperature": "Fish"}
    rig.run(bus, profiles_dir=str(profiles), poll={})
    energy = {"device_class": "energy", "state_class": "total_increasing", "unit_of_measurement": "kWh"}
    home.expect("sensor.meter_imported_energy", state="1234.56", **energy)
    home.expect("sensor.logger_fish", state="-19.4")
    assert home.ask()["warnings"] == []
