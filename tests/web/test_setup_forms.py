"""What each form does to the config file."""

import json

import pytest

from gateway.config.credentials import PASSWORD_VARIABLE, load_credentials
from gateway.config.loading import load_site
from gateway.config.local_urls import is_local
from gateway.translation.translator import english
from gateway.web.setup import line_jobs, summary
from gateway.web.setup.changes import save

CONFIG = """\
site: Da Mario  # ours
mqtt: {host: broker.test, username: pego, password: SECRET, base_topic: shop}
web: {password: SECRET}
notify:
  urls:
    - json://user:SECRET@127.0.0.1:1/SECRET
    - {url: "json://127.0.0.1:2/SECRET", devices: [Freezer, valve]}
  heartbeat: {url: "http://127.0.0.1:3/SECRET", interval: 1m}
reports: {url: "json://127.0.0.1:4/SECRET"}
buses:
  - port: socket://127.0.0.1:5
    baud: 9600 8N2
    devices:
      - {name: Freezer, address: 1, model: ecp202, limits: {delay: 0.75h}}
      - {name: Valve, address: 2, model: pevs27, access: service}
      - {name: Logger, address: 3, model: plusr-dl8}
"""
FREEZER = {"room": "freezer", "name": "Freezer", "address": 1, "access": "operate", "has_limits": ""}
GUARDED = FREEZER | {"guard_ambient_temperature": "on", "delay_ambient_temperature": "45"}
LOGGER = FREEZER | {"room": "logger", "name": "Logger", "address": 3, "guard_channel_2_temperature": "on"}
NEW_ROOM = {"port": "tcp://127.0.0.1:6", "baud": 9600, "parity": "none", "stop_bits": 1, "address": 7}
NEW_ROOM |= {"name_7": "Dairy", "model_7": "ecp202"}
BROKER = {"use": "broker", "host": "broker.test", "username": "pego", "save_anyway": "on"}
RECIPIENT = {"number": 0, "scope": "all"}


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "config.yaml").write_text(CONFIG)
    return path


def send(path, change, fields):
    """Gives the mistake, if there is one."""
    lists = {name: list(map(str, value if isinstance(value, list) else [value])) for name, value in fields.items()}
    outcome = save(str(path), change, lists)
    assert "SECRET" not in json.dumps(outcome)
    return english(outcome["mistake"]) if "mistake" in outcome else None


def saved(path, change, fields):
    assert send(path, change, fields) is None
    return load_site(path).config


@pytest.mark.parametrize(
    ("change", "fields"),
    [
        ("site", {"site": "Da Mario", "language": "en", "url": ""}),
        ("room", GUARDED),
        ("room", FREEZER | {"room": "valve", "name": "Valve", "address": 2, "access": "service"}),
        ("line", {"line": 0, "port": "socket://127.0.0.1:5", "baud": 9600, "parity": "none"}),
        ("recipient", RECIPIENT),
        ("broker", BROKER),
    ],
)
def test_a_form_that_is_sent_as_it_was_shown_changes_nothing(path, change, fields):
    saved(path, change, fields)
    assert path.read_text() == CONFIG


@pytest.mark.parametrize(
    ("change", "fields", "mistake"),
    [
        ("site", {"site": "!!", "language": "en"}, "A name needs a letter"),
        ("site", {"site": "a\nstate_dir: /x", "language": "en"}, "A name needs a letter"),
        ("site", {"site": "a", "language": "xx"}, "not one of the choices"),
        ("site", {"site": "a", "language": "en", "time_zone": "../../etc/passwd"}, "not one of the choices"),
        ("site", {"site": "a", "language": "en", "url": "javascript:x"}, "must be a web address"),
        ("site", {"site": "a", "language": "en", "revision": "0"}, "changed meanwhile"),
        ("add_rooms", NEW_ROOM | {"port": "/tmp/a-file"}, "not plugged in"),
        ("add_rooms", NEW_ROOM | {"port": "/dev/null"}, "not plugged in"),
        ("add_rooms", NEW_ROOM | {"port": "tcp://host:99999"}, "not a converter's address"),
        ("add_rooms", NEW_ROOM | {"name_7": "freezer!"}, "is taken"),
        ("add_rooms", NEW_ROOM | {"name_7": "Bridge"}, "is taken"),
        ("add_rooms", NEW_ROOM | {"model_7": ""}, "model is not known"),
        ("add_rooms", NEW_ROOM | {"address": []}, "No room is chosen"),
        ("add_rooms", NEW_ROOM | {"address": [7, 7]}, "has address 7"),
        ("add_rooms", NEW_ROOM | {"port": "socket://127.0.0.1:5", "address": 255}, "from 1 to 247"),
        ("room", GUARDED | {"access": "service"}, "not one of the choices"),
        ("room", GUARDED | {"address": 2}, "has address 2"),
        ("room", GUARDED | {"address": 1.5}, "from 1 to 247"),
        ("room", GUARDED | {"name": "valve"}, "is taken"),
        ("room", GUARDED | {"above_ambient_temperature": "nan"}, "must be a number"),
        ("room", GUARDED | {"above_ambient_temperature": -30, "below_ambient_temperature": -15}, "swap them"),
        ("room", GUARDED | {"delay_ambient_temperature": 1441}, "from 0 to 1440"),
        ("room", GUARDED | {"above_ambient_temperature": "4_5"}, "must be a number"),
        ("room", GUARDED | {"above_ambient_temperature": "4 5"}, "must be a number"),
        ("room", GUARDED | {"delay_ambient_temperature": "1,000"}, "could mark thousands"),
        ("room", LOGGER, "no default limits"),
        ("line", {"line": 0, "port": "converter", "converter": "10.0.0.1", "mode": "socket"}, "converter's address"),
        ("recipient", RECIPIENT | {"from": "07:00"}, "two different times"),
        ("recipient", RECIPIENT | {"scope": "some"}, "No room is chosen"),
        ("recipient", RECIPIENT | {"number": 2}, "not one of the choices"),
        ("add_recipient", {"name": "A", "url": "syslog://"}, "own machine"),
        ("add_recipient", {"name": "A", "url": "json://127.0.0.1:2/SECRET"}, "on the list already"),
        ("add_recipient", {"name": "A", "url": "nothing://SECRET"}, "service"),
        ("add_recipient", {"name": "A", "server": "127.0.0.1/x?y", "topic": "t" * 20}, "not a server's address"),
        ("add_report", {"every": "day", "url": "slack://a/b/c?template=/etc/passwd"}, "names a file"),
        ("heartbeat", {"heartbeat": "file:///etc/passwd"}, "must be a web address"),
        ("broker", BROKER | {"host": "mqtt://user:SECRET@broker.test"}, "no login in it"),
        ("broker", BROKER | {"port": "70000"}, "not a broker's address"),
        ("broker", BROKER | {"username": "", "password": "x"}, "needs a user name"),
    ],
)
def test_a_mistake_is_named_in_the_pages_own_words_and_nothing_is_saved(path, change, fields, mistake):
    said = send(path, change, fields)
    assert mistake in said
    assert "config file has a mistake" not in said
    assert path.read_text() == CONFIG


@pytest.mark.parametrize("name", ["No", "a: b #c", "{x, y}", "*1", "&a 'b' \"c\" \\", "0123", "冷库\xa0n°1", "null"])
def test_a_name_stays_text(path, name):
    assert saved(path, "add_rooms", NEW_ROOM | {"name_7": name}).buses[1].devices[0].name == name


def test_a_renamed_room_keeps_its_records_and_its_recipients(path):
    config = saved(path, "room", GUARDED | {"name": "Gelo"})
    assert (config.devices[0].name, config.devices[0].slug) == ("Gelo", "freezer")
    assert config.notify.urls[1].devices == ("freezer", "valve")
    assert saved(path, "remove_room", {"room": "freezer"}).notify.urls[1].devices == ("valve",)
    assert saved(path, "remove_room", {"room": "valve"}).notify.urls[1].devices == ()
    assert "at least one room" in send(path, "remove_room", {"room": "logger"})


@pytest.mark.parametrize(
    ("fields", "written"),
    [
        (GUARDED | {"above_ambient_temperature": "−15,5", "door": 10}, "limits: {above: -15.5, door: 10m}"),
        (GUARDED | {"above_ambient_temperature": 0}, "limits: {above: 0}"),
        (FREEZER, "limits: false"),
        (FREEZER | {"door": 0}, "limits: {above: false, below: false, door: 0m}"),
        (LOGGER | {"below_channel_2_temperature": 0}, "limits: [{point: channel_2_temperature, below: 0}]"),
    ],
)
def test_limits_are_written_as_a_person_would_and_shown_again(path, fields, written):
    saved(path, "room", fields)
    assert written in path.read_text()
    shown = summary.room_limits(str(path), fields["room"], "", {})
    assert {f"guard_{row['key']}" for row in shown["rows"] if row["is_on"]} == {f for f in fields if "guard_" in f}
    assert shown["door"] == fields.get("door")


@pytest.mark.parametrize(
    ("side", "limit", "doubt"),
    [("above", 15, "goods would spoil"), ("above", -25, "not above"), ("below", 25, "not below")],
)
def test_a_limit_that_does_not_go_with_the_setpoint_is_saved_only_when_confirmed(path, side, limit, doubt):
    room = GUARDED | {"readings": json.dumps({"setpoint": -18.0})}
    odd = room | {f"{side}_ambient_temperature": limit}
    assert doubt in send(path, "room", odd)
    assert path.read_text() == CONFIG
    assert getattr(saved(path, "room", odd | {"save_anyway": "on"}).devices[0].limits[0], side) == limit
    assert saved(path, "room", odd | {"name": "Gelo"}).devices[0].name == "Gelo"
    assert saved(path, "room", room | {"above_ambient_temperature": -15}).devices[0].limits[0].above == -15


def test_a_new_speed_keeps_the_stop_bits(path):
    fields = {"line": 0, "port": "converter", "converter": "127.0.0.1", "mode": "tcp", "baud": 19200, "parity": "even"}
    (bus,) = saved(path, "line", fields).buses
    assert (bus.port, bus.baud, bus.parity, bus.stop_bits) == ("tcp://127.0.0.1:502", 19200, "even", 2)


def test_a_recipient_keeps_its_url(path):
    fields = {"name": "Luca", "after": 20, "from": "20:00", "until": "07:00", "scope": "some", "rooms": ["logger"]}
    before = load_site(path).config.notify.urls[0]
    after = saved(path, "recipient", RECIPIENT | fields | {"url": "json://127.0.0.1:9"}).notify.urls[0]
    assert (after.url, after.after, after.hours, after.devices) == (before.url, 1200, (1200, 420), ("logger",))
    assert [each.devices for each in saved(path, "remove_recipient", RECIPIENT).notify.urls] == [("Freezer", "valve")]


@pytest.mark.parametrize("source", ["password: SECRET", "password_file: secret.txt", "state: true"])
@pytest.mark.parametrize("move", [{"host": "other.test"}, {"port": 1884}, {"tls": "on"}, {"host": "ws://broker.test"}])
def test_a_stored_password_does_not_follow_to_another_address(path, monkeypatch, source, move):
    monkeypatch.setenv(PASSWORD_VARIABLE, "SECRET")
    path.with_name("secret.txt").write_text("SECRET")
    path.write_text(CONFIG.replace("password: SECRET, base", f"{source}, base"))
    before = path.read_text()
    saved(path, "broker", BROKER)
    assert path.read_text() == before
    assert "not sent to another address" in send(path, "broker", BROKER | move)
    saved(path, "broker", BROKER | move | {"username": ""})
    saved(path, "broker", BROKER | move)
    assert not load_credentials(load_site(path)).password
    saved(path, "broker", BROKER | move | {"password": " new "})
    assert load_credentials(load_site(path)).password == " new "


def test_turning_the_broker_off_keeps_the_name_of_the_database(path):
    assert not saved(path, "broker", {"use": "none"}).mqtt.enabled
    assert load_site(path).database.name == "shop.db"
    saved(path, "broker", BROKER)
    assert path.read_text() == CONFIG


def test_no_secret_reaches_the_page(path):
    assert "SECRET" not in json.dumps([summary.summarise(str(path)), line_jobs.list_ports(str(path))])


@pytest.mark.parametrize(
    "url",
    [
        *("SYSLOG://", "dbus://", "macosx://", "blink1://", "vapid://a@b.test", "fcm://p/d?KeyFile=/x"),
        *("tgram://1:a/2?x=1;%74emplate=/x", "mailto://a:b@c.test?pgpprv=/x", "json://a.test, syslog://"),
    ],
)
def test_urls_that_read_files_or_act_locally_are_known(url):
    assert is_local(url)
    assert not is_local("ntfys://ntfy.test/template?click=https://a.test&priority=high")


def test_built_in_ports_come_last_and_are_no_lines_of_the_site(path, monkeypatch):
    listed = {"/dev/ttyAMA0": "ttyAMA0", "/dev/ttyS0": "n/a", "/dev/ttyUSB0": "FT232R"}
    adapters = [{"port": port, "device": port, "description": words} for port, words in listed.items()]
    monkeypatch.setattr(line_jobs, "adapters", lambda: adapters)
    assert [tuple(each.values()) for each in line_jobs.list_ports(str(path))] == [
        ("socket://127.0.0.1:5", "", True),
        ("/dev/ttyUSB0", "FT232R", False),
        ("/dev/ttyAMA0", "", False),
        ("/dev/ttyS0", "", False),
    ]
