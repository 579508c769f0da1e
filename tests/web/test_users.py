import json
import unicodedata
from concurrent.futures import ThreadPoolExecutor

import pytest

from gateway.errors import BadInput, Failure
from gateway.users.accounts import User, Users, new_user
from gateway.users.guesses import FREE_GUESSES, LONGEST_WAIT, TURN_EVERY, AccountGuesses, SourceGuesses
from gateway.users.passwords import is_password
from gateway.users.sessions import LASTS, Sessions
from tests.rig.site import cli


def test_the_command_adds_resets_lists_and_removes(tmp_path):
    config = tmp_path / "config.yaml"
    users = Users(tmp_path / "state")
    config.write_text("state_dir: state\nbuses: [{port: /dev/null, devices: [{name: Freezer, address: 1}]}]\n")

    def user(*arguments, password=""):
        return cli("user", *arguments, "-c", config, input=password, stdin=None)

    assert user("add", "Zoë", "--role", "operator", password="però sì 1\r\n").stdout == "Added Zoë as operator\n"
    stored = users.find("zoë").password_hash
    assert is_password(unicodedata.normalize("NFD", "però sì 1"), stored)
    assert not is_password("però sì 2", stored)
    assert users.path.stat().st_mode & 0o777 == 0o600
    assert json.loads(users.path.read_text())["format"] == 1
    assert "new password" in user("add", "ZOË", password="forgotten it").stdout
    assert is_password("forgotten it", users.find("Zoë").password_hash)
    assert user("list").stdout == "Zoë  operator\n"
    refused = user("add", "Max", "--role", "viewer")
    assert refused.returncode == 2
    assert "8 to 200 characters" in refused.stderr
    assert user("remove", "zoë").returncode == 0
    assert users.all() == []


@pytest.mark.parametrize("name", ["", " \n", "x" * 41, "a\0b", "a\u202eb"])
def test_a_name_must_be_readable(name):
    with pytest.raises(BadInput, match="1 to 40 characters"):
        new_user(name, "viewer", "long enough")


@pytest.mark.parametrize(
    ("stored", "cause"),
    [("", "damaged"), ("[]", "damaged"), ('{"format": 1, "users": [1]}', "damaged"), ('{"format": 2}', "newer")],
)
def test_a_file_that_cannot_be_understood_is_not_overwritten(tmp_path, stored, cause):
    (users := Users(tmp_path)).path.write_text(stored)
    with pytest.raises(Failure, match=cause):
        users.add(User("Max", "viewer", "hash"))
    assert users.path.read_text() == stored


def test_changes_at_the_same_time_all_hold(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda number: Users(tmp_path).add(User(f"user {number}", "viewer", "hash")), range(16)))
    assert len(Users(tmp_path).all()) == 16


def test_a_login_lasts_while_it_is_used_even_if_the_disk_fails(tmp_path):
    now = [0.0]
    sessions = Sessions(tmp_path / "missing", lambda: now[0])
    for token in ("used", "idle"):
        sessions.open(token, "Max", "hash")
    for _ in range(3):
        now[0] += LASTS / 2
        assert sessions.find("used")
    assert not sessions.find("idle")


def test_a_days_guessing_tries_few_passwords_even_between_right_ones():
    now = [0.0]
    tried = 0
    guesses = SourceGuesses(lambda: now[0])
    for second in range(86400):
        now[0] = second
        if not guesses.wait("stranger"):
            guesses.count("stranger")
            if tried % 2:
                guesses.take_back("stranger")
            tried += 1
    assert FREE_GUESSES < tried / 2 < 86400 / LONGEST_WAIT + 20
    assert guesses.wait("stranger") <= LONGEST_WAIT
    assert guesses.wait("owner") == 0


def test_a_stranger_with_endless_addresses_is_slowed_and_the_owner_still_gets_a_turn():
    now = [0.0]
    guesses = AccountGuesses(lambda: now[0])
    tried = 0
    while now[0] < 3600:
        now[0] += guesses.take_turn("anna") + 0.1
        tried += 1
    assert tried < 3600 / TURN_EVERY + 20
    guesses.take_turn("anna")
    assert guesses.take_turn("anna") <= 2 * TURN_EVERY
    assert guesses.take_turn("luca") == 0
    now[0] += 60
    for _ in range(100):
        guesses.take_turn("anna", has_guessed_wrongly=True)
    assert guesses.take_turn("anna") <= 2 * TURN_EVERY
