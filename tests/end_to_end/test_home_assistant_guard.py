"""The gateway's own limits, alarms, answers and plant figures, in real Home Assistant."""

from tests.rig.broker import retained
from tests.rig.home_assistant import HomeAssistant
from tests.rig.waiting import until


def test_limits_alarms_answers_and_the_plants_day(rig):
    line = rig.line(["ecp202", "plusr-dl8"])
    home = HomeAssistant(rig)
    spy = rig.spy
    freezer = line[1]
    bus = line.bus("Freezer", "Logger")
    bus["devices"][0]["limits"] = {"delay": "1s", "door": "1s"}
    bus["devices"][1]["limits"] = [{"point": "channel_1_temperature", "above": -25, "delay": "1s"}]
    bus["devices"][1]["names"] = {"channel_1_temperature": "Fish"}
    gateway = rig.run(bus)
    home.expect("sensor.freezer_upper_limit", state="-13.0", unit_of_measurement="°C")
    home.expect("sensor.freezer_lower_limit", disabled=True)
    home.expect("binary_sensor.freezer_too_warm", state="off")
    home.expect("sensor.logger_fish_upper_limit", state="-25.0")
    home.expect("binary_sensor.logger_fish_above_its_limit", state="on", device_class="problem")
    home.expect("sensor.freezer_door_openings_today", state="0", state_class="total")
    home.call("climate.set_temperature", "climate.freezer", temperature=-20)
    home.expect("sensor.freezer_upper_limit", state="-15.0")

    freezer.set("ambient_temperature", -5)
    freezer.set("door_switch", True)
    home.expect("binary_sensor.freezer_door_switch", state="on", device_class="door")
    home.expect("binary_sensor.freezer_too_warm", state="on")
    home.expect("binary_sensor.freezer_door_open_too_long", state="on")
    home.expect("binary_sensor.freezer_unacknowledged_alarm", state="on")

    # A room that has been switched off can still be answered for.
    freezer.powered = False
    home.expect("climate.freezer", state="unavailable")
    spy.expect_json("pego/freezer/_guard", lambda guard: "offline" in guard["alarms"])
    home.call("button.press", "button.freezer_acknowledge_alarms")
    home.expect("binary_sensor.freezer_unacknowledged_alarm", state="off")
    home.expect("binary_sensor.freezer_too_warm", state="on")
    home.expect("binary_sensor.logger_unacknowledged_alarm", state="on")
    home.call("button.press", "button.pego_gateway_pego_acknowledge_all_alarms")
    home.expect("binary_sensor.logger_unacknowledged_alarm", state="off")
    home.call("number.set_value", "number.freezer_pause_alarms_for", value=1.5)
    home.expect("binary_sensor.freezer_alarms_paused", state="on", by="Home Assistant")

    gateway.stop()
    home.expect("binary_sensor.freezer_alarms_paused", state="unavailable")
    freezer.powered = True
    gateway.start()
    home.expect("number.freezer_pause_alarms_for", state="1.5")
    home.call("number.set_value", "number.freezer_pause_alarms_for", value=0)
    home.expect("binary_sensor.freezer_alarms_paused", state="off")
    home.expect("sensor.freezer_door_openings_today", state="1")
    assert home.entities()["sensor.freezer_door_openings_today"]["last_reset"]
    assert all(change["action"] == "create" for change in home.ask()["registry_changes"])

    rig.config(bus | {"devices": bus["devices"][1:]})
    gateway.reload()
    until(lambda: not any("freezer" in name for name in (*retained(rig.broker.port), *home.entities())))
    assert home.ask()["warnings"] == []


def test_approving_and_putting_out_of_use(rig):
    line = rig.line(["ecp202"])
    home = HomeAssistant(rig)
    rig.run(line.bus("Freezer", limits={"delay": "1s"}))
    home.expect("sensor.freezer_upper_limit", state="-13.0")
    home.expect("binary_sensor.freezer_not_cooling", state="off")
    line[1].set("thermostat_mode", "heating")
    line[1].set("ambient_temperature", -9)
    home.expect("binary_sensor.freezer_unsafe_settings", state="on")
    home.expect("binary_sensor.freezer_too_warm", state="on")

    line[1].set("thermostat_mode", "cooling")
    line[1].set("setpoint", -10)
    home.call("button.press", "button.freezer_approve_settings")
    home.expect("sensor.freezer_upper_limit", state="-5.0")
    home.expect("binary_sensor.freezer_unsafe_settings", state="off")
    home.expect("binary_sensor.freezer_too_warm", state="off")

    line[1].set("ambient_temperature", -99)
    home.expect("binary_sensor.freezer_temperature_unread", state="on")
    home.call("switch.turn_on", "switch.freezer_out_of_use")
    home.expect("switch.freezer_out_of_use", state="on")
    home.expect("binary_sensor.freezer_temperature_unread", state="off")
    home.call("switch.turn_off", "switch.freezer_out_of_use")
    home.expect("binary_sensor.freezer_temperature_unread", state="on")
    assert home.ask()["warnings"] == []
