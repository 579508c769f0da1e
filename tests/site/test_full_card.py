"""A restart and a reload while the card cannot be written."""

import asyncio
import contextlib
import shutil
import sqlite3
import threading
from pathlib import Path
from unittest import mock

import aiomqtt
import pytest

from gateway.mqtt import bridge
from gateway.records.store import database
from gateway.records.store.notes import SITE_KINDS
from gateway.records.store.store import Store
from gateway.system.clock import Clock
from gateway.system.tasks import cancel
from tests.rig.card import full_card


def query(site, statement):
    with contextlib.closing(sqlite3.connect(site.folder / "state/pego.db")) as connection:
        return connection.execute(statement).fetchall()


def alarms(site):
    return {problem.id: problem for problem in site.gateway.problems.active if problem.is_alarm}


def reload_whole(site):
    return site.start(site.stop())


def test_a_restart_on_a_full_card_knows_the_alarm_and_saves_all_when_there_is_room_again(new_site):
    site = new_site(2, history=True)
    phone = site.phone()
    site.start().run(5)
    site[1].set("high_temperature_alarm", True)
    site[2].set("door_open_alarm", True)
    site.run(30).publish("bridge/acknowledge/set", '{"device": "room_01", "by": "Anna"}').run(30)
    before = {name: alarm.event_id for name, alarm in alarms(site).items()}
    site.kill()
    phone.messages.clear()
    with full_card():
        assert {name: alarm.event_id for name, alarm in alarms(site.start().run(60)).items()} == before
        assert not site.gateway.health().is_storage_working
        assert len(phone.bodies) == 1  # The stored state may be stale, so both alarms are sent again.
        phone.messages.clear()
        site[2].set("door_open_alarm", False)
        site.run(60)
    site.run(60).stop()
    (standing,) = alarms(site.start().run(60)).values()
    assert standing.event_id == before["room_01/high_temperature_alarm"]
    assert len(phone.bodies) == 1
    assert "Room 02" in phone.titles[0] + phone.bodies[0]
    edges = query(site, "SELECT kind, count(*) FROM notes WHERE kind IN ('raised', 'cleared') GROUP BY kind")
    assert edges == [("cleared", 1), ("raised", 2)]


@pytest.mark.parametrize("file", ["b197722/database-2.db", "0428ff1/database-3.db", "a39a546/database-4.db"])
def test_a_file_of_any_format_gives_the_same_problems_on_a_full_card(new_site, file):
    site = new_site(3)
    site.devices = [{"name": name, "address": n} for n, name in enumerate(["Freezer", "Dairy", "Meat"], 1)]
    (site.folder / "state").mkdir()
    path = site.folder / "state/pego.db"

    def state_at_start():
        shutil.copyfile(Path("tests/formats", file), path)
        with card():
            gateway = site.start().gateway
            found = {problem.id: (problem.since, problem.event_id) for problem in gateway.problems if problem.device}
            return found, dict(gateway.problems.pauses), gateway.health().is_storage_working

    card = contextlib.nullcontext
    problems, _, _ = state_at_start()
    assert problems
    site.stop()
    card = full_card
    assert state_at_start() == (problems, {}, False)
    assert site.run(10).gateway.health().is_storage_working
    assert query(site, "PRAGMA user_version") == [(database.FORMAT,)]


@pytest.mark.parametrize("is_readable", [True, False])
def test_reloads_on_a_full_card_keep_records_events_and_state(new_site, is_readable):
    site = new_site(2, history={"interval": 10})
    phone = site.phone()
    with contextlib.ExitStack() as faults:
        faults.enter_context(mock.patch.object(bridge, "connect", side_effect=aiomqtt.MqttError("down")))
        actions = site.start().run(5).gateway.wiring.alarm_actions
        actions.pause({"device": "room_02", "for": "4h"}, "Anna")
        site.run(30)
        faults.enter_context(full_card())
        if not is_readable:
            faults.enter_context(mock.patch.object(database, "open_for_reading", side_effect=OSError(5, "I/O error")))
        site[1].set("high_temperature_alarm", True)
        site.run(60)
        actions.pause({"device": "room_02", "for": 0}, "Anna")
        actions.acknowledge({"device": "room_01"}, "Anna")
        site.run(60)
        before = alarms(site)
        told = phone.bodies
        for _ in range(2):
            assert alarms(reload_whole(site).run(100)) == before
            assert site.gateway.problems.pauses == {}
        assert site.payloads("room_01/event") == []
    reload_whole(site).run(60).stop()
    assert alarms(site.start().run(60)) == before
    assert site.gateway.problems.pauses == {}
    assert phone.bodies == told
    assert len(site.payloads("room_01/event")) == 1
    kinds = [kind for (kind,) in query(site, "SELECT kind FROM notes") if kind not in SITE_KINDS]
    assert kinds == [
        "pause",
        "raised",
        "pause",
        "acknowledgement",
    ]
    ((recorded, span),) = query(
        site, "SELECT sum(seconds), max(start + seconds) - min(start) FROM samples WHERE series = 1"
    )
    assert span - 20 < recorded <= span
    ((counted,),) = query(site, "SELECT seconds FROM plant_days WHERE device = 'room_01'")
    assert span - 90 < counted <= span + 10


@pytest.mark.parametrize("fails", [False, True])
def test_a_commit_that_a_slow_disk_holds_over_a_reload_is_stored_once(tmp_path, fails):
    path = tmp_path / "pego.db"
    entered = threading.Event()
    released = threading.Event()

    def slow_write(connection):
        connection.execute("INSERT INTO milestones VALUES (NULL, 7)")
        is_first = not entered.is_set()
        entered.set()
        released.wait()
        if fails and is_first:
            raise sqlite3.OperationalError("disk I/O error")

    async def reload():
        old = Store(path, Clock())
        old.persistables.append(mock.Mock(is_state=False, unsaved=lambda: slow_write, hand_over=lambda: None))
        running = asyncio.create_task(old.run())
        await asyncio.to_thread(entered.wait)
        await cancel(running)
        new = Store(path, Clock(), old.hand_over())
        new.close()
        asyncio.get_running_loop().call_soon(released.set)
        await new.run()
        return new.hand_over()

    assert asyncio.run(reload()) == []
    with contextlib.closing(sqlite3.connect(path)) as connection:
        assert connection.execute("SELECT time FROM milestones").fetchall() == [(7,)]
