"""Declares routes. None can be declared without the least role that may use it."""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple, TypeVar

from aiohttp.typedefs import Handler

from gateway.users.accounts import Role

H = TypeVar("H", bound=Handler)

Needs = Role | Literal["anyone"]


class Route(NamedTuple):
    """A path and its handler, with what the gate needs to know of them."""

    method: str
    path: str
    needs: Needs
    handler: Handler
    upload: int = 0  # The form's file may have so many bytes.
    before_setup: bool = False  # The route answers even while the one-time code is awaited.
    has_own_token: bool = False  # The path holds a secret, which no other site can know.


class Routes:
    """The routes of one module. Its methods are decorators for the handlers."""

    def __init__(self) -> None:
        self._routes: list[Route] = []

    def __iter__(self) -> Iterator[Route]:
        return iter(self._routes)

    def get(self, path: str, needs: Needs, *, before_setup: bool = False) -> Callable[[H], H]:
        def declare(handler: H) -> H:
            self._routes.append(Route("GET", path, needs, handler, before_setup=before_setup))
            return handler

        return declare

    def post(
        self, path: str, needs: Needs, *, upload: int = 0, before_setup: bool = False, has_own_token: bool = False
    ) -> Callable[[H], H]:
        def declare(handler: H) -> H:
            self._routes.append(Route("POST", path, needs, handler, upload, before_setup, has_own_token))
            return handler

        return declare
