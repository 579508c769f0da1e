from pathlib import Path

import pytest

from gateway.config.credentials import load_credentials
from gateway.config.loading import load_site
from gateway.errors import BadInput

CONFIG = """\
mqtt:
  host: localhost
buses:
  - port: /dev/ttyUSB0
    devices:
      - name: Caffè
        address: 1
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", newline="\n"):
        (tmp_path / "c.yaml").write_text(text, encoding=encoding, newline=newline)
        return load_site(tmp_path / "c.yaml")

    return load


def test_the_defaults_are_the_contracts(load):
    config = load(CONFIG).config
    bus = config.buses[0]
    assert (config.mqtt.broker_port, config.mqtt.base_topic, config.homeassistant.prefix) == (
        1883,
        "pego",
        "homeassistant",
    )
    assert (bus.name, bus.baud, bus.parity, bus.timeout, bus.devices[0].access) == (
        "bus1",
        9600,
        "none",
        0.5,
        "operate",
    )
    assert bus.periods(bus.devices[0]) == {"alarms": 2, "measurements": 10, "settings": 60}
    assert (config.history, config.web) == (None, None)
    config = load(CONFIG.replace("host: localhost", "tls: true") + "history: true\nweb: yes").config
    assert (config.mqtt.broker_port, config.history.interval, config.history.keep) == (8883, 300, 730 * 86400)
    assert (config.web.host, config.web.port) == ("127.0.0.1", 8080)


def test_the_example_configs_load():
    assert load_site(Path("config/example.yaml")).config.web


def test_the_nearest_poll_rate_wins(load):
    text = CONFIG.replace("    devices", "    poll: {measurements: 500ms, settings: 1h}\n    devices")
    bus = load(text + "        poll: {settings: 0}\npoll: {alarms: 0.5, measurements: 5m}").config.buses[0]
    assert bus.periods(bus.devices[0]) == {"alarms": 0.5, "measurements": 0.5, "settings": 0}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
def test_any_editors_encoding(load, encoding, newline):
    assert load(CONFIG, encoding, newline).config.buses[0].devices[0].name == "Caffè"


def test_another_code_page_is_not_guessed_at(load):
    with pytest.raises(BadInput, match=r"c.yaml:6: .*save it as UTF-8"):
        load(CONFIG.replace("Caffè", "Ψυγείο"), "cp1253")


def test_values_as_people_type_them(load):
    text = CONFIG.replace("address: 1", "address: 010\n        model: ECP202\n        access: Configure\t")
    text = text.replace("    devices", '    baud: "9600"\n    parity:\tEven\n    devices')
    config = load(text.replace("host: localhost", "username: 7\n  password: 0012345")).config
    bus = config.buses[0]
    device = config.buses[0].devices[0]
    assert (bus.baud, bus.parity, device.address, device.model, device.access) == (
        9600,
        "even",
        10,
        "ecp202",
        "configure",
    )
    assert (config.mqtt.username, config.mqtt.password) == ("7", "0012345")


@pytest.mark.parametrize(
    ("written", "name", "slug"),
    [
        ("Freezer 1  # by the door", "Freezer 1", "freezer_1"),
        ("12", "12", "12"),
        ("Off", "Off", "off"),
        ("1:30", "1:30", "1_30"),
        ('"Cella n°1 / Pesce #2"', "Cella n°1 / Pesce #2", "cella_n_1_pesce_2"),
        ("Ψυγείο 1", "Ψυγείο 1", "psygeio_1"),
        ("冷库", "冷库", "lengku"),
        ("Kühlraum+", "Kühlraum+", "kuhlraum"),
    ],
)
def test_a_name_stays_as_written_and_its_topic_never_changes(load, written, name, slug):
    device = load(CONFIG.replace("Caffè", written)).config.buses[0].devices[0]
    assert (device.name, device.slug) == (name, slug)


@pytest.mark.parametrize(
    ("written", "host", "port", "tls", "path"),
    [
        ("127.0.0.1:1884", "127.0.0.1", 1884, False, None),
        ("mqtt://broker:1883", "broker", 1883, False, None),
        ("MQTTS://broker/", "broker", 8883, True, None),
        ("'[::1]:1884'", "::1", 1884, False, None),
        ("'::1'", "::1", 1883, False, None),
        ("ws://broker:9001", "broker", 9001, False, "/mqtt"),
        ("wss://broker/ws", "broker", 443, True, "/ws"),
    ],
)
def test_a_broker_as_people_name_it(load, written, host, port, tls, path):
    mqtt = load(CONFIG.replace("localhost", written)).config.mqtt
    assert (mqtt.host, mqtt.broker_port, mqtt.tls is not None, mqtt.websocket_path) == (host, port, tls, path)


@pytest.mark.parametrize(
    ("written", "settings"),
    [
        ("parity: N", (9600, "none", 1)),
        ("parity: e", (9600, "even", 1)),
        ("baud: 9600 8N1", (9600, "none", 1)),
        ("baud: 19200,8,O,1", (19200, "odd", 1)),
        ("baud: 2400 baud", (2400, "none", 1)),
        ("baud: 9600-8n2\n    parity: None", (9600, "none", 2)),
    ],
)
def test_a_line_as_people_write_it(load, written, settings):
    bus = load(CONFIG.replace("    devices", f"    {written}\n    devices")).config.buses[0]
    assert (bus.baud, bus.parity, bus.stop_bits) == settings
    assert bus.timing.character == (9 + (settings[1] != "none") + settings[2]) / settings[0]


@pytest.mark.parametrize(
    ("written", "model"),
    [("ECP 202 Expert", "ecp202"), ("PEGO ecp-202", "ecp202"), ("Vision Touch Wellness", "vt-wellness")],
)
def test_a_device_as_people_write_it(load, written, model):
    more = f"        model: {written}\n        access: Read-only\n        id: Cella 4\nhistory: {{keep: 2y}}"
    site = load(CONFIG.replace("/dev/ttyUSB0", "ttyUSB0") + more)
    bus, device = site.find_device("Caffè")
    assert (bus.port, device.model, device.access, device.slug) == ("/dev/ttyUSB0", model, "read_only", "cella_4")
    assert site.config.history.keep == 730 * 86400
    assert site.find_device("cella_4")[1] is device


def test_anchors_and_merges_work(load):
    text = CONFIG.replace("- name: Caffè", "- &room\n        access: service\n        name: a")
    assert load(text + "      - {<<: *room, name: b, address: 2}").config.buses[0].devices[1].access == "service"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("address: 1", "adress: 1", r"7: buses\[0\].devices\[0\].adress: unknown key; did you mean 'address'"),
        ("address: 1", "address: 1\n        address: 2", r"8: .*address: is repeated \(first on line 7\)"),
        ("address: 1", "address: 248", "7: .*address: must be from 1 to 247, not 248"),
        ("address: 1", "address: 0", "7: .*address: must be from 1 to 247"),
        ("address: 1", "address: true", "7: .*address: must be a whole number"),
        ("address: 1", "address:", "7: .*address: is missing"),
        ("address: 1", "address: 1\n      - {name: b, address: 1}", "8: .*device on line 7 also has address 1"),
        ("address: 1", "address: 1\n      - {name: CAFFE, address: 2}", "8: .*topic 'caffe', as the name on line 6"),
        ("address: 1", "address: 1\n        model: ecp200", "8: .*unknown model 'ecp200'; did you mean 'ecp202'"),
        ("address: 1", "address: 1\n        access: all", "8: .*must be 'read_only', 'operate'"),
        ("address: 1", "address: 1\npoll: {alarms: soon}", "8: poll.alarms: 'soon' is not a duration"),
        ("address: 1", "address: 1\nprofiles_dir: nowhere", "8: profiles_dir: .*is not a folder"),
        ("address: 1", "address: 1\nformat: 2", "8: format: .*newer release"),
        ("address: 1", "address: 1\n---\nweb: true", "9: a second document"),
        ("Caffè", "Bridge", "6: .*gateway's own topic"),
        ("Caffè", "'#!'", "6: .*must hold a letter or a digit"),
        ("Caffè", "Cella n°1 / Pesce #2", "6: .*name: a '#' begins a comment.*quotes"),
        ("Caffè", "Room: left", "6: is not valid YAML.*quotes"),
        ("  host", "\thost", "2: is indented with a tab"),
        ("localhost", "localhost:1883\n  port: 1884", "3: mqtt.port: differs from what host says"),
        ("localhost", "http://broker", "2: mqtt.host: .*must begin with mqtt://"),
        ("localhost", "mqtt://broker:x", "2: mqtt.host: must be like"),
        ("localhost", "mqtt://broker/site", "2: mqtt.host: has a path"),
        ("localhost", "mqtt://me:secret@broker", "2: mqtt.host: holds a login; put that under username and password$"),
        ("localhost", "mqtts://broker\n  tls: false", "3: mqtt.tls: is off"),
        *(("/dev/ttyUSB0", port, "4: .*port: .*Windows name") for port in ("COM3", "com12", "/dev/COM1")),
        *(
            ("/dev/ttyUSB0", port, "4: .*port: must be a serial device.*tcp://host:502")
            for port in ("127.0.0.1", "127.0.0.1:502", "502", "converter.local", "udp://host:502")
        ),
        ("    devices", "    baud: 9600 7E1\n    devices", "5: .*baud: .*8 data bits"),
        ("    devices", "    baud: 9600 8E1\n    parity: N\n    devices", "6: .*parity: differs from what baud says"),
        (
            "address: 1",
            "address: 1\nhistory: {keep: 730}",
            "8: history.keep: must be from 1 h to 100 y, not 730 s; .*unit",
        ),
        ("address: 1", "address: 1\n        ignore: [EX]", r"8: .*ignore\[0\]: 'EX' is no alarm or warning"),
        ("address: 1", "address: 1\n        ignore: 1280.3", "8: .*register 1280 has no alarm in bit 3"),
        (
            "address: 1",
            "address: 1\n        names: {channel_1_temp: Fish}",
            "8: .*did you mean 'channel_1_temperature'",
        ),
        ("address: 1", "address: 1\n        id: bridge", "8: .*id: 'bridge' is the gateway's own topic"),
        ("localhost", "a..b", "2: mqtt.host"),
        ("host: localhost", "base_topic: site/#", "2: mqtt.base_topic: must be a plain topic"),
        ("host: localhost", "password: x", "2: mqtt.password: needs a username"),
        ("/dev/ttyUSB0", "socket://converter", r"4: buses\[0\].port: .*socket://host:port"),
        ("    devices", "    baud: 9601\n    devices", "5: .*baud: must be one of 300"),
        ("    devices", "    timeout: 500\n    devices", "5: .*timeout: must be from 1 ms to 20 s, not 500 s"),
        (CONFIG, "# nothing", "1: the file is empty"),
        (CONFIG, "- a", "1: must hold keys"),
        (CONFIG, "[" * 100_000, "1: .*nested deeper than the limit"),
        (CONFIG, "#" * (2 << 20), " is larger than the limit of 1 MiB"),
        (
            CONFIG,
            "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1},' * 9}]\n" for n in range(1, 12)),
            r"\d+: .*aliases",
        ),
        (CONFIG, "a: &a [*a]", "1: .*alias"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_gives_file_line_key_and_fix(load, old, new, message):
    with pytest.raises(BadInput, match=f"c.yaml:{message}"):
        load(CONFIG.replace(old, new))


@pytest.mark.parametrize(
    "written",
    ["*s3cret", "!s3cret", "&s3cret", "&s3cret k2", "@s3cret", "s3cret #1", "'s3cret", "a: s3cret", "#s3cret"],
)
def test_a_password_that_yaml_would_mangle_is_refused_and_never_shown(load, written):
    with pytest.raises(BadInput, match=r"c.yaml:3: .*quotes") as refusal:
        load(CONFIG.replace("host: localhost", f"username: u\n  password: {written}"))
    assert "s3cret" not in str(refusal.value)


def test_two_buses_cannot_name_one_port_through_a_symlink(load, tmp_path):
    (tmp_path / "alias").symlink_to("/dev/ttyUSB0")
    with pytest.raises(BadInput, match=r"8: buses\[1\].port: is the same port as on line 4"):
        load(CONFIG + "  - port: alias\n    devices: [{name: b, address: 1}]")


def test_where_the_password_comes_from(load, tmp_path, monkeypatch):
    def password(keys):
        return load_credentials(load(CONFIG.replace("host: localhost", "username: u\n  " + keys))).password

    (tmp_path / "mqtt-password").write_text("of systemd\n")
    (tmp_path / "secret").write_text(" in a file\r\n", encoding="utf-16")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert password("") == "of systemd"
    monkeypatch.setenv("PEGO_MQTT_PASSWORD", "variable")
    assert [password(keys) for keys in ("", "password: here", "password_file: secret")] == [
        "variable",
        "here",
        " in a file",
    ]
    with pytest.raises(BadInput, match=r"c.yaml:3: mqtt.password_file: .*cannot be read"):
        password("password_file: missing")
    with pytest.raises(BadInput, match=r"c.yaml:3: mqtt.tls.ca_file: cannot be loaded"):
        password("tls: {ca_file: secret}")


def test_base_topics_that_look_alike_get_different_ids(load):
    sites = [
        load(CONFIG.replace("host: localhost", f"base_topic: {base}"))
        for base in ("site/north", "site_north", "Site/North")
    ]
    assert len({site.config.mqtt.gateway_id for site in sites}) == len({site.database for site in sites}) == 3


@pytest.mark.parametrize("side", ["above", "below"])
def test_a_reload_tells_a_limit_of_zero_from_a_side_that_is_off(load, side):
    def bus_with(limit):
        return load(f"{CONFIG}        limits: {{{side}: {limit}}}\n").config.buses[0]

    zero = bus_with("0")
    off = bus_with("false")
    # A reload keeps a line whose config is equal, and the guard keeps a room whose device's config is not unequal.
    assert [bus == zero for bus in (off, bus_with("0.0 °C"))] == [False, True]
    assert [bus == off for bus in (zero, bus_with("off"))] == [False, True]
    assert zero.devices[0] != off.devices[0]
    assert zero.devices[0].limits[0].sides != off.devices[0].limits[0].sides


@pytest.mark.parametrize(
    ("rooms", "entry", "levels"),
    [
        ("{name: Freezer, address: 1}, {name: Freezer, id: b, address: 2}", "freezer", ("freezer", "b")),
        ("{name: Cella pesce, id: cella, address: 1}, {name: Cella, id: b, address: 2}", "Cella", ("cella", "b")),
        ("{name: Cella pesce, id: cella, address: 1}, {name: Cella, id: b, address: 2}", "cella", ("cella",)),
    ],
)
def test_a_recipients_room_in_doubt_means_all_that_fit(tmp_path, rooms, entry, levels):
    notify = f"notify: {{urls: {{url: 'json://127.0.0.1:1', devices: {entry}}}}}"
    site = load_site(tmp_path / "config.yaml", f"{notify}\nbuses: [{{port: /dev/none, devices: [{rooms}]}}]")
    assert site.config.notify.urls[0].devices == levels
