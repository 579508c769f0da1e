"""The address that the first start offers for the links in messages."""

from unittest.mock import Mock

import pytest
from aiohttp.test_utils import make_mocked_request

from gateway.web.setup.screens.site import address_for_phones


@pytest.mark.parametrize(
    ("remote", "headers", "offered"),
    [
        ("192.0.2.7", {"Host": "192.0.2.1:8080"}, "http://192.0.2.1:8080"),
        ("192.0.2.7", {"Host": "pi.local:8081"}, "http://pi.local:8081"),
        ("2001:db8::7", {"Host": "[2001:db8::1]:8080"}, "http://[2001:db8::1]:8080"),
        ("192.0.2.7", {"Host": "localhost:8080"}, None),
        ("192.0.2.7", {"Host": "192.0.2.1", "X-Forwarded-For": "192.0.2.9"}, None),
        ("127.0.0.1", {"Host": "pi.local"}, None),
    ],
)
def test_only_an_address_that_leads_a_phone_here_is_offered(remote, headers, offered):
    request = make_mocked_request("GET", "/setup/site", headers, transport=Mock(get_extra_info=lambda *_: None))
    assert address_for_phones(request.clone(remote=remote)) == offered
