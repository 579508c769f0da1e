"""Where the page is, as seen from the browser that asks."""

from aiohttp import web

from gateway.system.hosts import is_loopback

_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Proto", "X-Real-IP")


def address_for_phones(request: web.Request) -> str | None:
    """The address that this browser used. None if it leads no phone here, or if a proxy may have changed it."""
    is_relayed = is_loopback(request.remote or "") or any(name in request.headers for name in _PROXY_HEADERS)
    return None if is_relayed or is_loopback(request.url.host or "") else str(request.url.origin())


def address_at_port(request: web.Request, port: int) -> str:
    return f"{request.url.origin().with_port(port)}/"
