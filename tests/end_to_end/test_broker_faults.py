import signal

import pytest

from tests.rig.broker import retained
from tests.rig.waiting import until

EVENT = "pego/freezer/event"


def edges(spy, topic=EVENT):
    """Repeats are dropped by their id, as a consumer would."""
    events = {event["id"]: event for event in spy.json(topic)}
    assert list(events) == sorted(events)
    return [(event["key"], event["active"]) for event in events.values()]


def flip_door(line, gateway, active):
    said = f"Door left open (Ed) {'raised' if active else 'cleared'}"
    before = gateway.log.count(said)
    line[1].set("door_open_alarm", active)
    gateway.expect_log(said, before + 1)


def test_what_is_retained_and_how_it_ends(rig):
    _, gateway, spy = rig.freezer()
    spy.command("pego/freezer", "light", "ON")
    topics = retained(rig.broker.port)
    assert topics["pego/bridge/availability"] == "online"
    assert topics["pego/freezer/ambient_temperature"] == "-17.2"
    assert not any(topic.endswith(("/result", "/event", "/stats", "/set")) for topic in topics)
    assert gateway.stop() == 0
    spy.expect("pego/bridge/availability", "offline")
    gateway.start()
    spy.expect("pego/bridge/availability", "online")
    gateway.stop(signal.SIGKILL)
    spy.expect("pego/bridge/availability", "offline")


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_broker_that_is_down_or_forgets_gets_everything_afresh(rig, how):
    line = rig.line(["ecp202"])
    broker = rig.new_broker()
    gateway = rig.run(line.bus("freezer"), mqtt={"port": broker.port})
    gateway.expect_log("cannot connect to")
    gateway.expect_log("freezer: online")
    seen = []
    for _ in range(2):
        spy = rig.new_spy(broker.start())
        spy.expect("pego/freezer/availability", "online")
        spy.expect_json("homeassistant/climate/pego/freezer-_thermostat/config")
        spy.expect_json("pego/freezer/state")
        assert spy.command("pego/freezer", "light", "ON")["ok"]
        seen.append(retained(broker.port).keys())
        spy.close()
        broker.stop(how)
    assert seen[0] == seen[1]
    assert len(seen[0]) > 100
    assert gateway.log.count("cannot connect to") == 1


def test_a_broker_that_hangs_stops_no_polling_and_loses_no_event(rig):
    line, gateway, spy = rig.freezer()
    rig.broker.process.send_signal(signal.SIGSTOP)
    flip_door(line, gateway, True)
    gateway.expect_log("The connection was lost")
    assert len(rig.query("SELECT * FROM queue")) == 1  # sent, but never acknowledged
    flip_door(line, gateway, False)
    line[1].set("ambient_temperature", -1.5)
    rig.broker.process.send_signal(signal.SIGCONT)
    until(lambda: edges(spy) == [("door_open_alarm", True), ("door_open_alarm", False)])
    spy.expect("pego/freezer/ambient_temperature", "-1.5")
    assert spy.command("pego/freezer", "light", "ON")["ok"]
    assert retained(rig.broker.port)["pego/bridge/availability"] == "online"


def test_an_alarm_that_came_and_went_survives_a_broker_outage_and_a_kill(rig):
    line = rig.line(["ecp202"])
    broker = rig.new_broker("allow_anonymous true\npersistence true").start()
    spy = rig.new_spy(broker, session="consumer")
    broker.stop()
    gateway = rig.run(line.bus("freezer"), mqtt={"port": broker.port})
    gateway.expect_log("freezer: online")
    for active in (True, False):
        flip_door(line, gateway, active)
    until(lambda: len(rig.query("SELECT * FROM queue")) == 2)
    gateway.stop(signal.SIGKILL)
    gateway.start()
    line[1].set("light_alarm", True)
    broker.start()
    until(lambda: edges(spy) == [("door_open_alarm", True), ("door_open_alarm", False), ("light_alarm", True)])
    first, second, *_ = spy.json(EVENT)
    assert first["time"] < second["time"]
    assert first["code"] == "Ed"
    assert "Door left open" in first["message"]
    until(lambda: not rig.query("SELECT * FROM queue"))


def test_a_restart_raises_no_standing_alarm_again_and_tells_what_changed(rig):
    line, gateway, spy = rig.freezer()
    line[1].words[1282] = 0b11
    until(lambda: len(edges(spy)) == 2)
    gateway.stop(signal.SIGKILL)
    line[1].words[1282] = 0b101
    gateway.start()
    until(lambda: len(edges(spy)) >= 4)
    # A probe's fault ends only with a reading from that probe, and alarms are read first.
    assert edges(spy)[2:] == [("eeprom_fault", True), ("evaporator_probe_fault", False)]


def test_a_dead_devices_online_does_not_outlive_the_start(rig):
    line, gateway, spy = rig.freezer()
    spy.expect_json("homeassistant/climate/pego/freezer-_thermostat/config")
    gateway.stop(signal.SIGKILL)
    spy.expect("pego/bridge/availability", "offline")
    line[1].powered = False
    start = len(spy.heard)
    gateway.start()
    spy.expect("pego/bridge/availability", "online")
    said = [(heard.topic, heard.payload) for heard in spy.heard[start:] if heard.topic.endswith("availability")]
    assert said[0] == ("pego/freezer/availability", "offline")
    until(lambda: edges(spy) == [("offline", True)])
    assert "homeassistant/climate/pego/freezer-_thermostat/config" in retained(rig.broker.port)


def test_a_removed_or_renamed_device_is_cleared_and_nobody_elses_topics(rig):
    line = rig.line(["ecp202", "pevs27"])
    nested = rig.line(["ecp202"])
    spy = rig.spy
    foreign = ("pego/freezer/note", "pego/other/info", "homeassistant/sensor/x/freezer-setpoint/config")
    for topic in foreign:
        spy.publish(topic, "{}", retain=True)
    gateway = rig.run(line.bus("freezer", "valve"))
    rig.run(nested.bus("freezer"), name="nested", mqtt={"base_topic": "pego/valve"})
    spy.expect_json("homeassistant/climate/pego/freezer-_thermostat/config")
    spy.expect_json("homeassistant/sensor/pego/valve-superheat/config")
    spy.expect("pego/valve/freezer/availability", "online")
    gateway.stop()
    rig.config(line.bus("room"), state_dir=str(rig.folder / "a new card"))
    gateway.start()
    for slug in ("freezer", "valve"):
        spy.expect(f"pego/bridge/retained/{slug}", "")
    left = retained(rig.broker.port)
    ours = [
        t
        for t in left
        if "/pego/freezer-" in t
        or "/pego/valve-" in t
        or (t.count("/") == 2 and t.startswith(("pego/freezer/", "pego/valve/")))
    ]
    assert ours == ["pego/freezer/note"]
    assert left.keys() >= {*foreign, "pego/valve/freezer/setpoint"}


def test_three_sites_with_equal_device_names_share_a_broker(rig):
    spy = rig.spy
    bases = ("site/north", "site_north", "site")
    lines = [rig.line(["ecp202"]) for _ in bases]
    gateways = [
        rig.run(line.bus("freezer"), name=f"g{n}", mqtt={"base_topic": bases[n]}) for n, line in enumerate(lines)
    ]
    for n, base in enumerate(bases):
        spy.expect(f"{base}/freezer/availability", "online")
        assert spy.command(f"{base}/freezer", "setpoint", -20 - n)["ok"]
    assert [line[1].writes for line in lines] == [[(768, 0x10000 - 200 - 10 * n)] for n in range(3)]
    thermostats = until(lambda: len(found := [t for t in list(spy.last) if "/climate/" in t]) == 3 and found)
    assert len({spy.expect_json(topic)["unique_id"] for topic in thermostats}) == 3
    assert not any("lost" in gateway.log or "ERROR" in gateway.log for gateway in gateways)


def test_two_gateways_with_one_base_topic_are_told_so(rig):
    _, first, _ = rig.freezer()
    second = rig.run(rig.line(["ecp202"]).bus("other"), name="second", state_dir=str(rig.folder / "second"))
    for gateway in (first, second):
        gateway.expect_log("another gateway uses the same base topic")
    assert "no longer configured" not in first.log + second.log


def test_a_site_bridged_to_a_central_broker(rig):
    central = rig.spy
    local = rig.bridged_broker(rig.broker.port)
    line = rig.line(["ecp202"])
    rig.run(line.bus("freezer"), mqtt={"port": local.port, "base_topic": "shops/north"})
    central.expect("shops/north/freezer/availability", "online")
    until(lambda: any("/climate/" in topic for topic in list(central.last)))
    assert central.command("shops/north/freezer", "setpoint", "-20")["ok"]
    line[1].set("light_alarm", True)
    until(lambda: edges(central, "shops/north/freezer/event") == [("light_alarm", True)])
    central.publish("shops/north/freezer/setpoint/set", "-21", retain=True)
    until(lambda: len(line[1].writes) == 2)
    line[1].set("setpoint", -18)
    before = central.payloads("shops/north/bridge/availability").count("online")
    local.stop(signal.SIGKILL)
    central.expect("shops/north/link", "0")
    local.start()
    until(lambda: central.payloads("shops/north/bridge/availability").count("online") > before)
    assert central.command("shops/north/freezer", "light", "ON")
    assert line[1].get("setpoint") == -18
