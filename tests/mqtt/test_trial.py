import asyncio

import pytest

from gateway.config.credentials import Credentials
from gateway.config.schema import MqttConfig
from gateway.mqtt.trial import check_broker


@pytest.mark.parametrize(
    ("setting", "is_usable", "has_problem"),
    [
        ("allow_anonymous true\nmax_qos 1", True, False),
        ("allow_anonymous true\nmax_qos 0", True, True),
        ("allow_anonymous false", False, True),
    ],
)
def test_a_broker_without_qos_1_is_usable_and_one_that_refuses_the_login_is_not(rig, setting, is_usable, has_problem):
    broker = rig.new_broker(setting)
    broker.start()
    check = asyncio.run(check_broker(MqttConfig(host="127.0.0.1", port=broker.port), Credentials()))
    assert check.is_usable is is_usable
    assert bool(check.problem) is has_problem
