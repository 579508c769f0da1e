"""Who is told: phones and other recipients, their test message, the heartbeat, and reports."""

from aiohttp import web

from gateway.web.frame import form, language_names, redirect
from gateway.web.routes import Routes
from gateway.web.setup.saving import save
from gateway.web.setup.showing import show, typed_fields
from gateway.web.setup.work import find_task, run_job, site_summary, start_task
from gateway.web.untyped import Json

routes = Routes()

_ONE = "/setup/phone/{number:[0-9][0-9]?}"


@routes.get("/setup/phone", "installer")
async def recipient_list(request: web.Request, outcome: Json | None = None) -> web.Response:
    return await show(request, "recipients", outcome)


@routes.post("/setup/phone/code", "installer")
async def show_code(request: web.Request) -> web.Response:
    """The topic is shown only here, before it is saved. Nothing is sent yet."""
    outcome = await run_job(request, "new_topic", fields=typed_fields(request))
    if "mistake" in outcome:
        return await recipient_list(request, outcome)
    return await show(request, "qr", **outcome)


@routes.post("/setup/phone", "installer")
async def add_recipient(request: web.Request) -> web.Response:
    number = sum(recipient["is_in_config"] for recipient in (await site_summary(request))["recipients"])
    return await save(request, "add_recipient", recipient_list, f"/setup/phone/{number}/test", posts=True)


@routes.post("/setup/heartbeat", "installer")
async def save_heartbeat(request: web.Request) -> web.Response:
    return await save(request, "heartbeat", recipient_list, "/setup/phone?saved")


@routes.get(_ONE, "installer")
async def recipient_form(request: web.Request, outcome: Json | None = None) -> web.Response:
    return await show(request, "recipient", outcome, recipient=await _recipient(request), languages=language_names())


@routes.post(_ONE, "installer")
async def save_recipient(request: web.Request) -> web.Response:
    change = "remove_recipient" if "remove" in form(request) else "recipient"
    return await save(request, change, _form_or_list, "/setup/phone?saved", number=request.match_info["number"])


@routes.post(_ONE + "/test", "installer")
async def start_test(request: web.Request) -> web.Response:
    number = (await _recipient(request))["number"]
    await start_task(request, "test_recipient", number=number)
    raise redirect(request, f"/setup/phone/{number}/test")


@routes.get(_ONE + "/test", "installer")
async def test_progress(request: web.Request) -> web.Response:
    recipient = await _recipient(request)
    task = find_task(request, "test_recipient")
    if not task or task.about["number"] != recipient["number"]:
        raise redirect(request, "/setup/phone")
    return await show(request, "test", recipient=recipient, task=task)


@routes.get("/setup/reports", "installer")
async def report_list(request: web.Request, outcome: Json | None = None) -> web.Response:
    return await show(request, "reports", outcome)


@routes.post("/setup/reports", "installer")
async def save_report(request: web.Request) -> web.Response:
    change = "remove_report" if "number" in form(request) else "add_report"
    return await save(request, change, report_list, "/setup/reports?saved")


async def _form_or_list(request: web.Request, outcome: Json) -> web.Response:
    """After an edit by hand, this number may be somebody else's."""
    return await (recipient_list if outcome.get("is_stale") else recipient_form)(request, outcome)


async def _recipient(request: web.Request) -> Json:
    number = int(request.match_info["number"])
    recipients: list[Json] = (await site_summary(request))["recipients"]
    if number >= len(recipients):
        raise web.HTTPNotFound
    return recipients[number]
