"""ntfy now and then forbids a request of a valid login. A link in front of a real server does so on demand."""

from dataclasses import replace

import pytest

from gateway.alarms.delivery import ntfy_delayed
from gateway.alarms.delivery.message import DeliveryOutcome, Notification
from gateway.alarms.delivery.posting import deliver, inspect_url
from gateway.alarms.delivery.probing import probe
from gateway.alarms.delivery.replies import try_reply_channel
from gateway.system.tasks import run
from tests.rig.ntfy import Ntfy
from tests.rig.targets import SECRET, Link

ALARM = Notification("ALARM", "The freezer is warm", "failure", "urgent")
FORBIDDEN = b'HTTP/1.0 403 Forbidden\r\n\r\n{"code":40301,"http":403,"error":"forbidden"}'


class ErringServer:
    """Forbids every other request for a topic, beginning with the first."""

    def __init__(self, rig, start):
        self.ntfy = start(Ntfy, rig.folder)
        self.requests = 0
        self.url = f"ntfy://127.0.0.1:{start(Link, self.ntfy.port, self._answer).port}/shop"
        (self.address,) = inspect_url(self.url).addresses

    def _answer(self, first_bytes):
        if first_bytes.startswith(b"GET /v1/account"):
            return None
        self.requests += 1
        return FORBIDDEN if self.requests % 2 else None


@pytest.fixture
def server(rig, start):
    return ErringServer(rig, start)


def test_an_alarm_arrives_at_once_and_only_once(server):
    assert deliver(server.url, server.address, ALARM) == DeliveryOutcome()
    assert [message["title"] for message in server.ntfy.messages()] == ["ALARM"]


def test_a_report_arrives_whole(rig, server):
    (report := rig.folder / "March.pdf").write_bytes(content := b"%PDF" + bytes(range(256)))
    assert deliver(server.url, server.address, replace(ALARM, attachment=str(report))) == DeliveryOutcome()
    (message,) = server.ntfy.messages()
    assert server.ntfy.fetch(message["attachment"]["url"]) == content


def test_the_message_of_a_dead_gateway_is_set_and_cancelled(server):
    def held_titles():
        return [message["title"] for message in server.ntfy.messages(with_scheduled=True) if "title" in message]

    ntfy_delayed.post(server.address.topic, ALARM, "id", 600)
    assert held_titles() == ["ALARM"]
    ntfy_delayed.cancel(server.address.topic, "id")
    assert held_titles() == []


def test_the_check_up_finds_no_fault(server):
    assert probe(server.url, server.address).failure is None
    assert run(try_reply_channel(server.address.replies)) is None
    assert server.requests == 6


@pytest.mark.parametrize(("login", "topic", "tries"), [(f"pi:{SECRET}", "other", 2), ("pi:wrong", "shop", 1)])
def test_a_true_refusal_is_reported_and_a_wrong_password_is_not_repeated(rig, start, login, topic, tries):
    requests = []
    link = start(Link, start(Ntfy, rig.folder, is_private=True).port, requests.append)
    url = f"ntfy://{login}@127.0.0.1:{link.port}/{topic}"
    (address,) = inspect_url(url).addresses
    assert deliver(url, address, ALARM).is_unauthorized
    assert len(requests) == tries
    with pytest.raises(ntfy_delayed.PostFailed) as failed:
        ntfy_delayed.post(address.topic, ALARM, "id", 600)
    assert failed.value.outcome.is_unauthorized
    assert len(requests) == 2 * tries
