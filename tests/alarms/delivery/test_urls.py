"""Tests the refusals and warnings that a URL gets. Nothing here is sent."""

import pytest

from gateway.alarms.delivery.posting import inspect_url
from gateway.errors import BadInput
from gateway.translation.translator import english

BOT = "123456789:hunter2_AAbbCCddEEffGGhh"
MAIL = "mailtos://pi:{}@shop.example?to=owner@shop.example"
ESCAPE = "write @ as %40"
PERCENT = "write a percent sign in a password as %25"


@pytest.mark.parametrize(
    ("url", "advice"),
    [
        ("ntfys://ntfy.sh/hunter2.frigo", "up to 64 letters"),
        ("ntfys://ntfy.example/hunter2-è", "up to 64 letters"),
        ("ntfys://ntfy.example/hunter2" + "x" * 60, "up to 64 letters"),
        ("ntfys://ntfy.sh", "ntfys://ntfy.sh/TOPIC"),
        ("ntfys://ntfy.example", "ntfys://ntfy.sh/TOPIC"),
        ("ntfy://pi:hunter2@ntfy.example:8080/", "ntfys://ntfy.sh/TOPIC"),
        ("https://ntfy.sh/hunter2.frigo", "up to 64 letters"),
        ("ntfys://pi:hunter2#1@ntfy.example/shop", ESCAPE),
        ("ntfys://ntfy.example:80800/hunter2", "port"),
        (f"tgram://{BOT}", "tgram://TOKEN/CHAT_ID"),
        (f"tgram://{BOT}/", "names no Telegram chat"),
        (f"tgram://{BOT}/<1234>", "names no Telegram chat"),
        ("tgram://hunter2/1234", "colon included"),
        ("tgram://123456789:", "colon included"),
        *((MAIL.format(f"hunter2{sign}x"), ESCAPE) for sign in "#@/?:"),
        *((MAIL.format(f"{sign}hunter2"), ESCAPE) for sign in "#@/?:"),
        *((MAIL.format(f"hunter2{sign}"), ESCAPE) for sign in "#@/?:"),
        *((MAIL.format(f"1234{sign}hunter2") + "&from=pi@shop.example", ESCAPE) for sign in "#@?:"),
        (MAIL.format("hunter2@a#b"), ESCAPE),
        (MAIL.format("hunter2@a/b"), ESCAPE),
        (MAIL.format("1234/hunter2"), ESCAPE),
        (MAIL.format("hunter2/#b"), ESCAPE),
        (MAIL.format("hunter2#x") + "&from=pi@shop.example&smtp=mail.shop.example", ESCAPE),
        ("mailtos://pi@shop.example:hunter2@mail.shop.example", ESCAPE),
        (MAIL.format("hunter2%de"), PERCENT),
        (MAIL.format("hunter2%12"), PERCENT),
        (MAIL.format("hunter2è"), "accent"),
        ("mailtos://pi:hunter2@shop.example?to=owner", "to=owner@example.org"),
        ("mailtos://shop.example?to=hunter2@shop.example", "mailtos://USER:PASSWORD"),
        ("mailto:hunter2@shop.example", "begin it like"),
        ("teltonika://admin:hunter2@192.0.2.1", "country code"),
        ("teltonika://admin:hunter2@192.0.2.1/12345", "country code"),
        ("teltonika://admin:hunter2@1@192.0.2.1/+393330000001", ESCAPE),
        ("pover://hunter2", "Apprise cannot read its URL"),
        ("pover://hunter2@token/" + "x" * 40, "no recipient"),
        ("https://shop.example/hunter2", "jsons://"),
        ("nonsense://hunter2", "begin it like"),
        ("hunter2", "begin it like"),
        ("dbus://hunter2", "not installed"),
    ],
)
def test_a_url_that_cannot_work_is_refused_with_its_fix_and_no_secret(url, advice):
    with pytest.raises(BadInput) as refusal:
        inspect_url(url)
    assert advice in str(refusal.value)
    assert "hunter2" not in str(refusal.value) + str(refusal.value.text)


@pytest.mark.parametrize(
    ("url", "count", "warning"),
    [
        ("ntfys://ntfy.sh/cella-frigo_1", 1, None),
        ("ntfy://cella", 1, None),
        ("https://ntfy.sh/cella", 1, None),
        (" NTFYS://tk_abc@ntfy.example:8443/a/b?priority=high ", 2, None),
        ("ntfy://[::1]:8080/a", 1, None),
        ("ntfys://ntfy.example/good/cella.frigo", 1, "gets no messages"),
        (f"tgram://{BOT}/1234/-100555:7/@shop", 3, None),
        (f"tgram://{BOT}?detect=yes", 1, None),
        (MAIL.format("a%40b%23c%2Fd%25e"), 1, None),
        (MAIL.format("a!$&'()*+,;=b"), 1, None),
        (MAIL.format("100%sure"), 1, PERCENT),
        (MAIL.format("a%41b"), 1, PERCENT),
        (MAIL.format("a@b/c") + "&from=pi@shop.example", 2, ESCAPE),
        (MAIL.format("a") + ",nobody", 1, "gets no messages"),
        (MAIL.format("a") + ",installer.shop.example,b@shop.example", 2, "gets no messages"),
        (MAIL.format("a") + ',"Rossi, Bea" <b@shop.example>', 2, None),
        (MAIL.format("a") + ",Owner@shop.example,a+b@shop.example&cc=c@shop.example&bcc=owner@shop.example", 4, None),
        ("mailtos://pi%40shop.example:a@mail.shop.example:587/owner@shop.example", 1, None),
        ("mailtos://pi@shop.example?password=p@ss#1", 1, None),
        ("mailtos://_?user=pi@shop.example&pass=a:b&smtp=mail.shop.example", 1, None),
        ("mailto://localhost:25/owner@shop.example?from=pi@shop.example", 1, None),
        ("json://pi:a@shop.example/a@b/#c?+X-To=a@b", 1, None),
        ("pover://user@token", 1, None),
        ("pover://user@token/phone/tablet", 2, None),
        ("teltonika://admin:a@192.0.2.1/+393330000001/+393330000002", 2, None),
        ("twilio://AC" + "a" * 32 + ":" + "b" * 32 + "@+15550000001", 1, None),
        ("matrixs://pi:a@matrix.example/#shop:matrix.example/@owner:matrix.example", 2, None),
        ("slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ", 1, None),
        ("https://discord.com/api/webhooks/" + "1" * 18 + "/" + "a" * 64, 1, None),
    ],
)
def test_a_url_that_can_reach_somebody_passes(url, count, warning):
    addresses, said = inspect_url(url)
    assert [address.number for address in addresses] == list(range(1, count + 1))
    assert len({address.identity for address in addresses}) == count
    assert warning in english(said) if warning else said is None


def test_an_identity_tells_recipients_apart_and_does_not_depend_on_the_password():
    def identity(url):
        return inspect_url(url).addresses[0].identity

    assert identity(MAIL.format("one")) == identity(MAIL.format("two")) == "541efbb4f7090420"
    assert identity("mailtos://pi@shop.example?pass=one") == identity("mailtos://pi@shop.example?pass=two")
    assert identity("json://shop.example?:room=1") != identity("json://shop.example?:room=2")
