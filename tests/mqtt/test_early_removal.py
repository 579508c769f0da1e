from types import SimpleNamespace
from unittest.mock import Mock

from gateway.mqtt.outbox import Outbox
from gateway.mqtt.publisher import Publisher


def test_a_device_removed_before_its_listing_went_out_is_cleared_all_the_same():
    mqtt = SimpleNamespace(base_topic="pego", gateway_id="pego")
    config = SimpleNamespace(mqtt=mqtt, homeassistant=SimpleNamespace(enabled=False, prefix="homeassistant"))
    outbox = Outbox()
    outbox.reset(is_open=True)
    publisher = Publisher(config, outbox)
    publisher.announcer.allow_clearing()
    publisher.follow([Mock(slug="valve", readings=SimpleNamespace(values={"superheat": 6.5}))])
    publisher.follow([])
    cleared = {message.topic for message in iter(outbox.pop, None) if message.payload == ""}
    assert {"pego/valve/superheat", "pego/valve/availability", "pego/valve/state"} <= cleared
