"""The routes for programs that watch the gateway."""

from aiohttp import web

from gateway.web.routes import Routes
from gateway.web.state import page

routes = Routes()


@routes.get("/healthz", "anyone", before_setup=True)
async def health(request: web.Request) -> web.Response:
    """A dead broker or controller is reported, but does not make the gateway unhealthy."""
    view = page(request).view
    is_well = not view.is_stale and not view.site["stuck"]
    controllers = view.controllers().values()
    body = {
        "status": "ok" if is_well else "stale" if view.is_stale else "stuck",
        "broker": view.site["broker"],
        "storage": view.site["storage"],
        "devices": len(controllers),
        "online": sum(controller.online for controller in controllers),
    }
    return web.json_response(body, status=200 if is_well else 503)


@routes.get("/metrics", "viewer")
async def metrics(request: web.Request) -> web.Response:
    from gateway.web.metrics import exposition  # few sites scrape, so the others save its memory

    content_type = "text/plain; version=0.0.4; charset=utf-8"
    return web.Response(body=exposition(page(request).view), headers={"Content-Type": content_type})
