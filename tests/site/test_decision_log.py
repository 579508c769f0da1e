"""Tests that the debug log says why a message went or did not."""

import logging


def test_each_reason_is_logged_once_when_it_begins_to_apply(new_site, caplog):
    logger = "gateway.alarms.notify.recipient"
    caplog.set_level(logging.DEBUG, logger)
    site = new_site()
    site.phone(after=30)
    site.start().run(5)[1].set("door_open_alarm", True)
    site.run(90)[1].set("door_open_alarm", False)
    site.run(60)
    subject = "notify_target_1: room_01/door_open_alarm"
    assert [record.getMessage() for record in caplog.records if record.name == logger] == [
        f"{subject}: no message is due, because the problem has not escalated to this recipient yet",
        f"{subject}: a message is due, because the recipient does not know of the problem",
        f"{subject}: no message is due, because the recipient knows of the problem, and no reminder is due",
        f"{subject}: no message is due, because the all-clear waits to see that the problem stays away",
        f"{subject}: a message is due, because every condition has ended and stayed away",
        f"{subject}: no message is due, because nothing is active",
    ]
