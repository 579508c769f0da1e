import itertools

from gateway.config.schema import Config
from gateway.mqtt import publisher
from gateway.mqtt.outbox import Outbox
from tests.rig.virtual import FLAT_OUT, VirtualLine


def test_state_comes_at_most_once_a_second_and_at_least_once_a_minute_while_online(monkeypatch):
    outbox = Outbox()
    outbox.reset(is_open=True)
    subject = publisher.Publisher(Config.model_construct(), outbox)
    line = VirtualLine("ecp202", poll=FLAT_OUT, observers=[subject])
    subject.follow(line.bus.devices)
    monkeypatch.setattr(publisher.time, "monotonic", lambda: line.now)

    def gaps(seconds, changing):
        times = []
        for step in range(seconds * 5):
            line[1].words[256] = step * changing
            line.run(0.2)
            subject.tick()
            times += [line.now for message in iter(outbox.pop, None) if message.topic == "pego/d1/state"]
        return [later - earlier for earlier, later in itertools.pairwise(times)]

    assert all(1 <= gap < 1.5 for gap in gaps(10, changing=True) or [0])
    assert 50 < max(gaps(200, changing=False)) < 60
    line[1].powered = False
    assert gaps(200, changing=False) == []
