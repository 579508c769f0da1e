"""Tests what each screen reads from the config file, and what its form writes there."""

import dataclasses
import json
import os
import tempfile

import pytest

from gateway.config.credentials import PASSWORD_VARIABLE, load_credentials
from gateway.config.loading import load_site
from gateway.config.local_urls import is_local
from gateway.config.shifts import DAY_NAMES
from gateway.processes.worker import Worker
from gateway.records.backup import copies
from gateway.requests.page_feed import LimitInForce
from gateway.serialization.codec import decode, to_json
from gateway.translation.translator import english
from gateway.web.setup import ports
from gateway.web.setup.form import Form, Rejection
from gateway.web.setup.screens import (
    backup,
    broker,
    daily_backup,
    found,
    line,
    menu,
    recipient,
    recipients,
    reports,
    room,
    rooms,
    scan,
    site,
)
from gateway.web.setup.screens.room import LiveRoom
from tests.rig.visitor import Visitor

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
FREEZER = {"name": "Freezer", "address": 1, "access": "operate", "has_limits": ""}
GUARDED = FREEZER | {"guard_ambient_temperature": "on", "delay_ambient_temperature": "45"}
LOGGER = FREEZER | {"name": "Logger", "address": 3, "guard_channel_2_temperature": "on"}
NEW_ROOM = {"port": "tcp://127.0.0.1:6", "baud": 9600, "parity": "none", "stop_bits": 1, "address": 7}
NEW_ROOM |= {"name_7": "Dairy", "model_7": "ecp202"}
BROKER = {"use": "broker", "host": "broker.test", "username": "pego", "save_anyway": "on"}
CONFIRMED = {"save_anyway": "on"}
RECIPIENT = {"scope": "all"}

SAVE_SITE = (site.save_site,)
SAVE_BROKER = (broker.save_broker,)
SAVE_LINE = (line.save_line, 0)
SAVE_FREEZER = (room.save_room, LiveRoom("freezer", "", {}))
SAVE_VALVE = (room.save_room, LiveRoom("valve", "", {}))
SAVE_LOGGER = (room.save_room, LiveRoom("logger", "", {}))
SAVE_RECIPIENT = (recipient.save_recipient, 0)
SAVE_HEARTBEAT = (recipients.save_heartbeat,)
ADD_ROOMS = (found.add_rooms,)
ADD_RECIPIENT = (recipients.add_recipient,)
ADD_REPORT = (reports.add_report,)


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "config.yaml"
    path.write_text(CONFIG)
    return path


def send(path, change, fields):
    """Runs the job of a form, and returns its mistake if there is one. `change` is the job and its other arguments."""
    job, *arguments = change
    lists = {name: list(map(str, value if isinstance(value, list) else [value])) for name, value in fields.items()}
    result = received(job, path, Form(lists), *arguments)
    if not isinstance(result, Rejection):
        return None
    return english(result.mistake) if result.mistake else "Asks: " + " | ".join(map(english, result.doubts))


def received(job, *arguments):
    """Returns a job's result as the page's process gets it, which must hold no secret."""
    sent = to_json(job(*arguments))
    assert "SECRET" not in sent
    return decode(job.result_type, json.loads(sent))


def saved(path, change, fields):
    """Saves a form, and says yes to its question if it has one."""
    fields = fields | CONFIRMED
    assert send(path, change, fields) is None
    return load_site(path).config


@pytest.mark.parametrize(
    ("change", "fields"),
    [
        (SAVE_SITE, {"site": "Da Mario", "language": "en", "url": ""}),
        (SAVE_FREEZER, GUARDED),
        (SAVE_VALVE, FREEZER | {"name": "Valve", "address": 2, "access": "service"}),
        (SAVE_LINE, {"port": "socket://127.0.0.1:5", "baud": 9600, "parity": "none"}),
        (SAVE_RECIPIENT, RECIPIENT),
        (SAVE_RECIPIENT, RECIPIENT | {"boxes": "days", "days": list(DAY_NAMES)}),
        (SAVE_BROKER, BROKER),
    ],
)
def test_a_form_that_is_sent_as_it_was_shown_changes_nothing(path, change, fields):
    assert send(path, change, fields) is None
    assert path.read_text() == CONFIG


@pytest.mark.parametrize(
    ("change", "fields", "mistake"),
    [
        (SAVE_SITE, {"site": "!!", "language": "en"}, "A name needs a letter"),
        (SAVE_SITE, {"site": "a\nstate_dir: /x", "language": "en"}, "A name needs a letter"),
        (SAVE_SITE, {"site": "a", "language": "xx"}, "not one of the choices"),
        (SAVE_SITE, {"site": "a", "language": "en", "time_zone": "../../etc/passwd"}, "not one of the choices"),
        (SAVE_SITE, {"site": "a", "language": "en", "url": "javascript:x"}, "must be a web address"),
        (SAVE_SITE, {"site": "a", "language": "en", "reading_password": "1234567"}, "at least 8 characters"),
        (SAVE_SITE, {"site": "a", "language": "en", "revision": "0"}, "changed meanwhile"),
        (ADD_ROOMS, NEW_ROOM | {"port": "/tmp/a-file"}, "not plugged in"),
        (ADD_ROOMS, NEW_ROOM | {"port": "/dev/null"}, "not plugged in"),
        (ADD_ROOMS, NEW_ROOM | {"port": "tcp://host:99999"}, "not a converter's address"),
        (ADD_ROOMS, NEW_ROOM | {"name_7": "freezer!"}, "is taken"),
        (ADD_ROOMS, NEW_ROOM | {"name_7": "Bridge"}, "is taken"),
        (ADD_ROOMS, NEW_ROOM | {"model_7": ""}, "model is not known"),
        (ADD_ROOMS, NEW_ROOM | {"address": []}, "No room is chosen"),
        (ADD_ROOMS, NEW_ROOM | {"address": [7, 7]}, "has address 7"),
        (ADD_ROOMS, NEW_ROOM | {"port": "socket://127.0.0.1:5", "address": 255}, "from 1 to 247"),
        (SAVE_FREEZER, GUARDED | {"access": "service"}, "not one of the choices"),
        (SAVE_FREEZER, GUARDED | {"address": 2}, "has address 2"),
        (SAVE_FREEZER, GUARDED | {"address": 1.5}, "from 1 to 247"),
        (SAVE_FREEZER, GUARDED | {"name": "valve!"}, "is taken"),
        (SAVE_FREEZER, GUARDED | {"above_ambient_temperature": "nan"}, "must be a number"),
        (SAVE_FREEZER, GUARDED | {"above_ambient_temperature": -30, "below_ambient_temperature": -15}, "swap them"),
        (SAVE_FREEZER, GUARDED | {"delay_ambient_temperature": 1441}, "from 0 to 1440"),
        (SAVE_FREEZER, GUARDED | {"above_ambient_temperature": "4_5"}, "must be a number"),
        (SAVE_FREEZER, GUARDED | {"above_ambient_temperature": "4 5"}, "must be a number"),
        (SAVE_FREEZER, GUARDED | {"delay_ambient_temperature": "1,000"}, "could mark thousands"),
        (SAVE_LOGGER, LOGGER, "no default limits"),
        (SAVE_LINE, {"port": "converter", "converter": "10.0.0.1", "mode": "socket"}, "converter's address"),
        (SAVE_RECIPIENT, RECIPIENT | {"from": "07:00"}, "two different times"),
        (SAVE_RECIPIENT, RECIPIENT | {"scope": "some"}, "No room is chosen"),
        (SAVE_RECIPIENT, RECIPIENT | {"boxes": "days", "days": "someday"}, "No day is chosen"),
        (SAVE_RECIPIENT, RECIPIENT | {"tell_if_down": "on"}, "not one of the choices"),
        ((recipient.save_recipient, 2), RECIPIENT, "not one of the choices"),
        (ADD_RECIPIENT, {"name": "A", "url": "syslog://"}, "own machine"),
        (ADD_RECIPIENT, {"name": "A", "url": "json://127.0.0.1:2/SECRET"}, "on the list already"),
        (ADD_RECIPIENT, {"name": "A", "url": "nothing://SECRET"}, "service"),
        (ADD_RECIPIENT, {"name": "A", "server": "127.0.0.1/x?y", "topic": "t" * 20}, "not a server's address"),
        (ADD_REPORT, {"every": "day", "url": "slack://a/b/c?template=/etc/passwd"}, "names a file"),
        (SAVE_HEARTBEAT, {"heartbeat": "file:///etc/passwd"}, "must be a web address"),
        (SAVE_BROKER, BROKER | {"host": "mqtt://user:SECRET@broker.test"}, "no login in it"),
        (SAVE_BROKER, BROKER | {"port": "70000"}, "not a broker's address"),
        (SAVE_BROKER, BROKER | {"username": "", "password": "x"}, "needs a user name"),
    ],
)
def test_a_mistake_is_named_in_the_pages_own_words_and_nothing_is_saved(path, change, fields, mistake):
    said = send(path, change, fields)
    assert mistake in said
    assert "config file has a mistake" not in said
    assert path.read_text() == CONFIG


@pytest.mark.parametrize("name", ["No", "a: b #c", "{x, y}", "*1", "&a 'b' \"c\" \\", "0123", "冷库\xa0n°1", "null"])
def test_a_name_stays_text(path, name):
    assert saved(path, ADD_ROOMS, NEW_ROOM | {"name_7": name}).buses[1].devices[0].name == name


def test_a_renamed_room_keeps_its_records_and_its_recipients(path):
    config = saved(path, SAVE_FREEZER, GUARDED | {"name": "Gelo"})
    assert (config.devices[0].name, config.devices[0].slug) == ("Gelo", "freezer")
    assert config.notify.urls[1].devices == ("freezer", "valve")
    assert saved(path, (room.remove_room, "freezer"), {}).notify.urls[1].devices == ("valve",)
    assert saved(path, (room.remove_room, "valve"), {}).notify.urls[1].devices == ()
    assert "at least one room" in send(path, (room.remove_room, "logger"), {})


@pytest.mark.parametrize(
    ("save", "fields", "written"),
    [
        (
            SAVE_FREEZER,
            GUARDED | {"above_ambient_temperature": "−15,5", "door": 10},
            "limits: {above: -15.5, door: 10m}",
        ),
        (SAVE_FREEZER, GUARDED | {"above_ambient_temperature": 0}, "limits: {above: 0}"),
        (SAVE_FREEZER, GUARDED | {"has_plant": "", "plant": 40}, "limits: {plant: 40m}"),
        (SAVE_FREEZER, GUARDED | {"has_plant": "", "plant": ""}, "limits: {plant: false}"),
        (SAVE_FREEZER, FREEZER, "limits: false"),
        (SAVE_FREEZER, FREEZER | {"door": 0}, "limits: {above: false, below: false, door: 0m}"),
        (
            SAVE_LOGGER,
            LOGGER | {"below_channel_2_temperature": 0},
            "limits: [{point: channel_2_temperature, below: 0}]",
        ),
    ],
)
def test_limits_are_written_as_a_person_would_and_shown_again(path, save, fields, written):
    saved(path, save, fields)
    assert written in path.read_text()
    _, live = save
    shown = received(room.read_room, path, live).limits
    assert {f"guard_{row.key}" for row in shown.rows if row.is_on} == {name for name in fields if "guard_" in name}
    assert shown.door_minutes == fields.get("door")


@pytest.mark.parametrize(
    ("side", "limit", "doubt"),
    [("above", 15, "goods would spoil"), ("above", -25, "not above"), ("below", 25, "not below")],
)
def test_a_limit_that_does_not_go_with_the_setpoint_is_saved_only_when_confirmed(path, side, limit, doubt):
    save = (room.save_room, LiveRoom("freezer", "", {"setpoint": -18.0}))
    odd = GUARDED | {f"{side}_ambient_temperature": limit}
    assert doubt in send(path, save, odd)
    assert path.read_text() == CONFIG
    assert getattr(saved(path, save, odd | {"save_anyway": "on"}).devices[0].limits[0], side) == limit
    assert send(path, save, odd | {"name": "Gelo"}) is None
    assert saved(path, save, GUARDED | {"above_ambient_temperature": -15}).devices[0].limits[0].above == -15


@pytest.mark.parametrize(
    ("change", "fields", "question"),
    [
        (SAVE_FREEZER, FREEZER, "Ambient temperature would have no limits"),
        (SAVE_FREEZER, GUARDED | {"no_above_ambient_temperature": "on"}, "would have no upper limit"),
        (SAVE_FREEZER, GUARDED | {"has_plant": "", "plant": ""}, "runs without cooling"),
        (SAVE_FREEZER, GUARDED | {"name": "valve"}, "the two swap their names"),
        (SAVE_FREEZER, GUARDED | {"delay_ambient_temperature": 450}, "for 7 h 30 min before any alarm"),
        (SAVE_HEARTBEAT, {"remove": ""}, "no power or internet"),
        (SAVE_BROKER, {"use": "none"}, "Home Assistant"),
        ((reports.remove_report,), {"remove": 0}, "Report 1 would no longer be sent"),
        (ADD_ROOMS, NEW_ROOM | {"name_9": "Fish", "model_9": "ecp202"}, "would not be watched: 9"),
        (SAVE_LINE, {"port": "tcp://127.0.0.1:1", "baud": 9600, "parity": "none"}, "127.0.0.1:1"),
    ],
)
def test_a_harmful_change_is_saved_only_after_a_yes(path, change, fields, question):
    said = send(path, change, fields)
    assert said.startswith("Asks: ")
    assert question in said
    assert path.read_text() == CONFIG
    saved(path, change, fields)
    assert path.read_text() != CONFIG


def test_the_page_asks_before_the_last_recipient_or_its_only_room_goes(path):
    assert send(path, (room.remove_room, "valve"), {}) is None
    assert "only room of json" in send(path, (room.remove_room, "freezer"), {})
    assert send(path, (recipient.remove_recipient, 1), {}) is None
    assert "only after 40 min" in send(path, SAVE_RECIPIENT, RECIPIENT | {"after": 40})
    assert "the last recipient" in send(path, (recipient.remove_recipient, 0), {})


def test_a_line_and_an_address_are_tried_before_they_are_saved(rig, path):
    def to(line):
        return {"port": line.port, "baud": 9600, "parity": "none"}

    other = rig.line(["pevs27", "pevs27"], tcp="modbus")
    said = send(path, SAVE_LINE, to(other))
    assert "these rooms do not answer: Logger" in said
    assert "another model answers than that of Freezer" in said
    assert path.read_text() == CONFIG
    right = rig.line({1: "ecp202", 2: "pevs27", 3: "plusr-dl8", 5: "ecp202"}, tcp="modbus")
    assert send(path, SAVE_LINE, to(right)) is None
    assert "do not answer: Freezer" in send(path, SAVE_FREEZER, GUARDED | {"address": 4})
    assert send(path, SAVE_FREEZER, GUARDED | {"address": 5}) is None
    assert not any(controller.writes for line in (other, right) for controller in line.wire.controllers)


def rooms_of_second_recipient(config):
    return [device.address for device in config.devices if config.notify.urls[1].has_room(device.slug)]


@pytest.mark.parametrize("written", ["[Freezer]", "[freezer]", "FREEZER"])
def test_names_can_be_swapped_and_used_again_and_a_recipient_keeps_its_controller(path, written):
    path.write_text(CONFIG.replace("[Freezer, valve]", written))
    config = saved(path, SAVE_FREEZER, GUARDED | {"name": "Valve"})
    assert [(each.name, each.slug) for each in config.devices[:2]] == [("Valve", "freezer"), ("Freezer", "valve")]
    assert rooms_of_second_recipient(config) == [1]
    config = saved(path, SAVE_VALVE, {"name": "Gelo", "address": 2, "access": "service"})
    assert "is taken" in send(path, ADD_ROOMS, NEW_ROOM | {"name_7": "gelo"})
    config = saved(path, ADD_ROOMS, NEW_ROOM | {"name_7": "Freezer"})
    assert (config.devices[-1].name, config.devices[-1].slug) == ("Freezer", "freezer_2")
    assert rooms_of_second_recipient(config) == [1]


def test_a_new_recipient_has_its_wait_hours_and_rooms_from_its_first_moment(path):
    when = {"after": 20, "from": "20:00", "until": "07:00", "days": ["sat"], "scope": "some", "rooms": "valve"}
    target = saved(path, ADD_RECIPIENT, {"name": "A", "url": "json://127.0.0.1:9"} | when).notify.urls[2]
    assert (target.after, target.hours, target.days, target.devices) == (1200, (1200, 420), (5,), ("valve",))


MOUNTS = """\
20 1 {card} / / rw - ext4 /dev/mmcblk0p2 rw
21 20 {card} /media /media rw shared:1 master:2 - ext4 /dev/mmcblk0p2 rw
22 21 0:41 / /media/pego rw - autofs systemd-1 rw
23 21 8:17 / /media/pi/USB\\040DISK rw - vfat /dev/sdb1 rw
24 20 0:50 / /mnt/nas rw - cifs //nas/shop rw
25 20 179:1 / /boot/firmware rw - vfat /dev/mmcblk0p1 rw
"""


def test_only_a_mounted_disk_that_can_be_written_takes_the_daily_backup(path, monkeypatch):
    card = os.stat("/").st_dev
    (mounts := path.with_name("mountinfo")).write_text(MOUNTS.format(card=f"{os.major(card)}:{os.minor(card)}"))
    monkeypatch.setattr("gateway.system.mounts._MOUNTINFO", mounts)
    disks = received(daily_backup.read_daily_backup, path).disks
    assert disks == {"/media/pego": "", "/media/pi/USB DISK": "/dev/sdb1", "/mnt/nas": "//nas/shop"}
    save = (daily_backup.save_daily_backup,)
    for folder in ("/media", "/boot/firmware", "/media/pego/../../etc"):
        assert "no longer mounted" in send(path, save, {"folder": folder})
    monkeypatch.setattr(copies, "mounted_disks", lambda: {str(path.parent / "pulled"): ""})
    assert "is not connected" in send(path, save, {"folder": path.parent / "pulled"})
    assert path.read_text() == CONFIG
    with tempfile.TemporaryDirectory(dir="/dev/shm") as stick:
        monkeypatch.setattr(copies, "mounted_disks", lambda: {stick: ""})
        assert str(saved(path, save, {"folder": stick}).history.copy_to) == stick
        assert os.listdir(stick) == []
    assert "lost with the gateway's card" in send(path, save, {"folder": ""})
    assert saved(path, save, {"folder": ""}).history.copy_to is None


def test_an_automatic_limit_is_shown_as_it_is_in_force(path):
    in_force = LimitInForce("ambient_temperature", -13, None, 2700, None, None)
    shown = received(room.read_room, path, LiveRoom("freezer", "", {"setpoint": -15.0}, [in_force]))
    assert shown.limits.rows[0].automatic_above == -13


def test_a_new_speed_keeps_the_stop_bits(path):
    fields = {"port": "converter", "converter": "127.0.0.1", "mode": "tcp", "baud": 19200, "parity": "even"}
    (bus,) = saved(path, SAVE_LINE, fields).buses
    assert (bus.port, bus.baud, bus.parity, bus.stop_bits) == ("tcp://127.0.0.1:502", 19200, "even", 2)


def test_a_recipient_keeps_its_url(path):
    fields = {"name": "Luca", "after": 20, "from": "20:00", "until": "07:00", "scope": "some", "rooms": ["logger"]}
    before = load_site(path).config.notify.urls[0]
    after = saved(path, SAVE_RECIPIENT, RECIPIENT | fields | {"url": "json://127.0.0.1:9"}).notify.urls[0]
    assert (after.url, after.after, after.hours, after.devices) == (before.url, 1200, (1200, 420), ("logger",))
    assert [each.devices for each in saved(path, (recipient.remove_recipient, 0), {}).notify.urls] == [
        ("freezer", "valve")
    ]


def test_a_recipients_days_and_tell_if_down_keep_their_spelling_until_they_are_changed(path):
    phone = '{url: "ntfy://127.0.0.1:1/SECRET", days: mon-fri, tell_if_down: 1.5h}'
    path.write_text(written := CONFIG.replace("json://user:SECRET@127.0.0.1:1/SECRET", phone))
    shown = received(recipient.read_recipient, path, 0).settings
    assert (shown.days, shown.tells_if_down, shown.down_after) == (["mon", "tue", "wed", "thu", "fri"], True, 5400)
    form = RECIPIENT | {"boxes": ["days", "tell_if_down"]}
    for unchanged in (RECIPIENT, form | {"days": shown.days, "tell_if_down": "on"}):
        saved(path, SAVE_RECIPIENT, unchanged)
        assert path.read_text() == written
    target = saved(path, SAVE_RECIPIENT, form | {"days": ["sun", "sat"], "tell_if_down": "on"}).notify.urls[0]
    assert (target.days, target.tell_if_down) == ((5, 6), 5400)
    target = saved(path, SAVE_RECIPIENT, form | {"days": list(DAY_NAMES)}).notify.urls[0]
    assert (target.days, target.tell_if_down) == (None, 0)
    saved(path, SAVE_RECIPIENT, form | {"days": list(DAY_NAMES), "tell_if_down": "on"})
    assert "tell_if_down: 45m" in path.read_text()


@pytest.mark.parametrize(
    ("config", "offline_after", "tell_if_down"),
    [
        ("first_start: true\nweb: true\n", 120, [0, 2700, 0]),
        ("first_start: true\nweb: true\nnotify: {offline_after: 0}\n", 0, [0, 2700, 0]),
        ("buses: [{port: /dev/none, devices: [{name: Freezer, address: 1}]}]\n", 0, [0, 0, 0]),
    ],
)
def test_only_the_first_start_sets_offline_after_and_the_first_phones_tell_if_down(
    path, config, offline_after, tell_if_down
):
    path.write_text(config)
    assert saved(path, ADD_RECIPIENT, {"name": "A", "url": "json://127.0.0.1:1"}).notify.offline_after == offline_after
    for letter in "ab":
        notify = saved(path, ADD_RECIPIENT, {"name": "B", "server": "127.0.0.1:1", "topic": letter * 20}).notify
    assert [target.tell_if_down for target in notify.urls] == tell_if_down


@pytest.mark.parametrize("source", ["password: SECRET", "password_file: secret.txt", "state: true"])
@pytest.mark.parametrize("move", [{"host": "other.test"}, {"port": 1884}, {"tls": "on"}, {"host": "ws://broker.test"}])
def test_a_stored_password_does_not_follow_to_another_address(path, monkeypatch, source, move):
    monkeypatch.setenv(PASSWORD_VARIABLE, "SECRET")
    path.with_name("secret.txt").write_text("SECRET")
    path.write_text(CONFIG.replace("password: SECRET, base", f"{source}, base"))
    before = path.read_text()
    saved(path, SAVE_BROKER, BROKER)
    assert path.read_text() == before
    assert "not sent to another address" in send(path, SAVE_BROKER, BROKER | move)
    saved(path, SAVE_BROKER, BROKER | move | {"username": ""})
    saved(path, SAVE_BROKER, BROKER | move)
    assert not load_credentials(load_site(path)).password
    saved(path, SAVE_BROKER, BROKER | move | {"password": " new "})
    assert load_credentials(load_site(path)).password == " new "


def test_turning_the_broker_off_keeps_the_name_of_the_database(path):
    assert not saved(path, SAVE_BROKER, {"use": "none"}).mqtt.enabled
    assert load_site(path).database.name == "shop.db"
    saved(path, SAVE_BROKER, BROKER)
    assert path.read_text() == CONFIG


@pytest.mark.parametrize(
    "call",
    [
        (menu.read_menu,),
        (site.read_site,),
        (broker.read_broker,),
        (scan.read_ports,),
        (found.read_found,),
        (line.read_line, 0),
        (rooms.read_rooms,),
        (room.read_room, LiveRoom("freezer", "", {"setpoint": -18.0})),
        (recipients.read_recipients,),
        (recipient.read_recipient, 0),
        (recipient.read_recipient, 1),
        (reports.read_reports,),
        (backup.read_backup_screen,),
        (daily_backup.read_daily_backup,),
    ],
    ids=lambda call: call[0].function.__name__,
)
def test_each_screen_gets_the_files_revision_and_no_secret(path, call):
    job, *arguments = call
    assert received(job, path, *arguments).config.revision == load_site(path).revision


def test_a_screen_is_read_again_only_when_the_file_has_changed(path, serve, users, monkeypatch):
    installer = Visitor(serve()).log_in("installer")
    assert "broker.test" in installer.get("/setup/broker").text
    with monkeypatch.context() as patch:
        patch.delattr(Worker, "run")
        assert "broker.test" in installer.get("/setup/broker").text
    path.write_text(CONFIG.replace("broker.test", "edited.test"))
    assert "edited.test" in installer.get("/setup/broker").text


def test_a_job_that_passes_its_deadline_is_answered_with_503(path, serve, users, monkeypatch):
    monkeypatch.setattr(broker, "read_broker", dataclasses.replace(broker.read_broker, deadline=0.001))
    reply = Visitor(serve()).log_in("installer").get("/setup/broker")
    assert reply.status == 503
    assert "That took too long, and was stopped." in reply.text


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
    monkeypatch.setattr(ports, "adapters", lambda: adapters)
    assert [dataclasses.astuple(each) for each in scan.read_ports(path).ports] == [
        ("socket://127.0.0.1:5", "", True),
        ("/dev/ttyUSB0", "FT232R", False),
        ("/dev/ttyAMA0", "", False),
        ("/dev/ttyS0", "", False),
    ]
