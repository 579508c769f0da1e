import string

from hypothesis import given
from hypothesis import strategies as st

from gateway.alarms.delivery.tokens import (
    LIFETIME,
    MOST_ALARMS,
    Claim,
    looks_like_token,
    make_token,
    new_secret,
    read_token,
)

SECRET = new_secret()
NOW = 1_800_000_000
EVERYONE = ["installer", "owner"]
TOKEN = make_token(SECRET, "owner", [1_800_000_000_123], NOW)


@given(st.lists(st.integers(0, 10**13), max_size=MOST_ALARMS), st.integers(0, 2**40))
def test_a_token_gives_back_its_recipient_and_its_alarms(alarms, now):
    token = make_token(SECRET, "owner", alarms, now + 0.5)
    assert looks_like_token(token)
    assert read_token(SECRET, token, EVERYONE, now) == Claim("owner", tuple(sorted(set(alarms))), now)


def test_a_token_is_short_enough_for_an_sms():
    assert len(TOKEN) == 32
    assert len(make_token(SECRET, "owner", range(NOW * 1000, NOW * 1000 + 3100, 100), NOW)) == 72


def test_no_other_spelling_of_a_token_is_taken():
    token = make_token(SECRET, "owner", [NOW * 1000, NOW * 1000 + 1], NOW)  # Its last character has bits to spare.
    signs = string.ascii_letters + string.digits + "-_=+/ \né"
    changed = {token[:at] + sign + token[at + 1 :] for at in range(len(token) + 1) for sign in ["", *signs]}
    changed |= {token[:length] for length in range(len(token))}
    assert [each for each in changed if read_token(SECRET, each, EVERYONE, NOW)] == [token]


def test_a_token_dies_with_its_time_its_recipient_or_the_secret():
    assert read_token(SECRET, TOKEN, EVERYONE, NOW + LIFETIME)
    assert not read_token(SECRET, TOKEN, EVERYONE, NOW + LIFETIME + 1)
    assert not read_token(SECRET, TOKEN, ["installer"], NOW)
    assert not read_token(new_secret(), TOKEN, EVERYONE, NOW)
