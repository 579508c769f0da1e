"""Apprise reads each priority of the table as it is meant. Nothing here is sent."""

import pytest

from gateway.alarms.delivery import plugins
from gateway.alarms.delivery.services import PRIORITIES, priority_parameters

KEY = "a" * 32
PHONE = "393330000001"
LOW_HIGH = ["low", "high", "high"]
NORMAL_HIGH = ["normal", "high", "high"]
FIVE_LEVELS = [-1, 1, 2]
APPLE = ["passive", "timeSensitive", "critical"]
SILENCE = [True, False, False]
EXPECTED = {
    f"anypush://{KEY[:24]}": LOW_HIGH,
    f"barks://shop.example/{KEY}": APPLE,
    f"exotel://{KEY}:{KEY}@{PHONE}": NORMAL_HIGH,
    f"gorushs://shop.example/{KEY}": NORMAL_HIGH,
    f"gotifys://shop.example/{KEY}": [3, 8, 10],
    f"ilert://{KEY}": LOW_HIGH,
    f"jira://{KEY}": [4, 2, 1],
    f"join://{KEY}/{KEY}": FIVE_LEVELS,
    f"lauther://lpt_{KEY}": FIVE_LEVELS,
    "mailtos://pi@shop.example": NORMAL_HIGH,
    f"max://{KEY}/1234": SILENCE,
    f"nctalks://pi:{KEY}@shop.example/room": SILENCE,
    f"notifyapp://{KEY[:8]}/{KEY}": [False, True, True],
    "ntfys://shop.example/topic": ["low", "max", "max"],
    f"opsgenie://{KEY}": [4, 2, 1],
    f"opush://{KEY[:22]}": APPLE,
    "pagertree://int_1234567": ["low", "high", "critical"],
    f"pinglets://{KEY}@shop.example/shop/topic": ["silent", "urgent", "urgent"],
    f"pover://{KEY}@{KEY}": FIVE_LEVELS,
    f"prowl://{KEY}{KEY[:8]}": FIVE_LEVELS,
    f"psafers://{KEY}": FIVE_LEVELS,
    f"pushward://hlk_{KEY}": ["passive", "time-sensitive", "critical"],
    f"signalgrid://{KEY}/1234": [False, True, True],
    f"smseagles://{KEY}@shop.example/{PHONE}": [0, 1, 1],
    f"spush://{KEY}": [2, 4, 5],
    f"squadcast://{KEY}": ["P4", "P2", "P1"],
    f"tgram://123:{KEY}/1234": SILENCE,
    f"trigvs://trgv_{KEY[:8]}_{KEY}": ["standard", "time_sensitive", "time_sensitive"],
    "wirepusher://1234567": ["normal", "emergency", "emergency"],
    f"youlmk://ylk_{KEY}": ["low", "high", "critical"],
}


@pytest.mark.parametrize("url", EXPECTED)
def test_ends_are_quiet_and_alarms_are_loud(url):
    kind = plugins.plugin_class(plugins.find_plugin(url))
    found = []
    for urgency in "quiet", "urgent", "emergency":
        plugin = plugins.make(kind, plugins.parse(kind, url, priority_parameters(kind.__name__, urgency, {})))
        name = PRIORITIES[kind.__name__].parameter
        found.append(plugin.headers[name[1:]] if name.startswith("+") else getattr(plugin, name))
    assert found == EXPECTED[url]


def test_each_service_of_the_table_is_tried():
    assert {plugins.find_plugin(url).rpartition(":")[2] for url in EXPECTED} == set(PRIORITIES)
