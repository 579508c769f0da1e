"""Slows the guessing of a password or the one-time code, wherever the page takes one."""

import asyncio
import math
from collections.abc import Awaitable, Callable

from aiohttp import web

from gateway.users.accounts import account_key
from gateway.users.guesses import LONGEST_WAIT
from gateway.users.sessions import digest
from gateway.web.rendering import PageError
from gateway.web.state import page
from gateway.web.visitors import address_of, translator_for, visitor

_MOST_READERS = 100


async def try_secret(request: web.Request, name: str, is_right: Callable[[], Awaitable[bool] | bool]) -> bool:
    """Returns what `is_right` says, or raises 429 if the request must wait.

    `name` is the user's. The shared password and the code have none.
    """
    state = page(request)
    account = digest(account_key(name))  # A stranger's name may be of any length.
    session = visitor(request).session
    is_known = session is not None and account_key(session.name) == account_key(name)
    # A browser is counted by itself only for the account that knows it, since each login gives it a new token.
    source = digest(visitor(request).token) if is_known else address_of(request)
    takes_a_turn = not is_known and (bool(name) or source not in state.readers)
    if seconds := math.ceil(state.guesses.wait(source)):
        raise _too_many(request, seconds)
    earlier_guesses = state.guesses.count(source)  # Without counting first, many guesses could be sent at once.
    if takes_a_turn:
        wait = state.account_guesses.take_turn(account, has_guessed_wrongly=earlier_guesses > 0)
        if wait is None:
            state.guesses.take_back(source)
            raise _too_many(request, LONGEST_WAIT)
        if wait:
            await asyncio.sleep(wait)
    answer = is_right()
    if not (answer if isinstance(answer, bool) else await answer):
        return False
    state.guesses.take_back(source)
    if takes_a_turn:
        state.account_guesses.take_back(account)
    if takes_a_turn and not name:
        state.readers = [*state.readers, source][-_MOST_READERS:]
    return True


def _too_many(request: web.Request, seconds: float) -> PageError:
    _ = translator_for(request)._
    return PageError(429, _("Too many wrong tries. Wait {time:duration}, then try again.", time=seconds))
