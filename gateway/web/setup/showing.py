"""What every page of the settings is made from: the config as it stands, and the form that was just sent."""

from typing import Any

from aiohttp import web
from multidict import MultiDict

from gateway.web.frame import explain, form, render
from gateway.web.setup.work import site_summary
from gateway.web.untyped import Json


def typed_fields(request: web.Request) -> dict[str, list[str]]:
    return {name: form(request).getall(name) for name in form(request) if name != "csrf"}


async def show(request: web.Request, template: str, outcome: Json | None = None, **values: Any) -> web.Response:
    """With the `outcome` of a form, its fields show what was typed. After an edit by hand they show the file."""
    outcome = outcome or {}
    shared = {
        "site": await site_summary(request),
        "sent": MultiDict() if outcome.get("is_stale") else form(request),
        "mistake": outcome.get("mistake"),
        "wrong_field": outcome.get("field"),
        "refusal": outcome.get("refusal"),
        "is_saved": "saved" in request.query,
        "explain": lambda failure: explain(request, failure),
    }
    status = 409 if outcome.get("is_stale") else 400 if outcome else 200
    return render(request, f"setup/{template}.html", status, **shared | values)
