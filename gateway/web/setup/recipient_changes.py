"""The forms that change who is told: recipients, the heartbeat and reports."""

import re
from typing import Any

from gateway.alarms.delivery.trial import check_urls
from gateway.config.credentials import load_targets
from gateway.config.editing import ConfigDraft
from gateway.config.fields import WebAddress
from gateway.config.local_urls import is_local
from gateway.config.notify import MAX_TARGETS, TargetConfig
from gateway.system import tasks
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.translation.translator import languages
from gateway.web.setup.form import Form, FormError, list_of, minutes, put, section_of
from gateway.yamlfile.schema import Line

_LONGEST_WAIT = 7 * 24 * 60  # minutes
_NTFY_SERVER = re.compile(r"(?:(https?)://)?((?:[a-z0-9_.-]+|\[[0-9a-f:]+\])(?::[0-9]{1,5})?)/?", re.IGNORECASE)


def ntfy_server(form: Form) -> tuple[bool, str]:
    """Whether it has TLS, and its host."""
    if not (match := _NTFY_SERVER.fullmatch(form.text("server"))):
        raise FormError("server", phrases.BAD_NTFY_SERVER())
    return (match[1] or "https").lower() == "https", match[2]


def add_recipient(draft: ConfigDraft, form: Form) -> None:
    name = form.name("name")
    known = load_targets(draft.site)
    if form.has("topic"):
        has_tls, host = ntfy_server(form)
        if not re.fullmatch(r"[\w-]{16,64}", form.text("topic"), re.ASCII):
            raise FormError("topic", phrases.NOT_OFFERED())
        # Without the mode, Apprise takes a host that has no dot for a topic on the public server.
        form = Form({"url": [f"ntfy{'s' * has_tls}://{host}/{form.text('topic')}?mode=private"]})
    url = _working_url(form, [target.url for target in known])
    list_of(section_of(draft.data, "notify"), "urls").append({"name": name, "url": url})


def change_recipient(draft: ConfigDraft, form: Form) -> None:
    """Its URL stays: it is never shown, and a changed host would be sent the old one's password."""
    number, old = _recipient(draft, form)
    after = form.number("after", 0, _LONGEST_WAIT) or None
    hours = f"{form.text('from')}-{form.text('until')}" if form.text("from") or form.text("until") else None
    rooms = [device.slug for device in draft.site.config.devices if device.slug in form.all("rooms")]
    is_for_all = form.choice("scope", ("all", "some")) == "all"
    if not (is_for_all or rooms):
        raise FormError("rooms", phrases.NOTHING_CHOSEN())
    typed: dict[str, Any] = {
        "name": form.name("name") if form.text("name") else None,
        "level": "warning" if form.has("warnings") else None,
        "after": minutes(after),
        "hours": hours,
        "devices": None if is_for_all else rooms,
        "language": form.choice("language", ["", *languages()]) or None,
    }
    new = form.valid("from", TargetConfig, typed | {"url": old.url}, phrases.BAD_HOURS())
    if new != old:
        urls = list_of(draft.data["notify"], "urls")
        urls[number] = urls[number] if isinstance(urls[number], dict) else {"url": urls[number]}
        for key, value in typed.items():
            put(urls[number], key, value, is_changed=getattr(new, key) != getattr(old, key))


def remove_recipient(draft: ConfigDraft, form: Form) -> None:
    number, _ = _recipient(draft, form)
    del list_of(draft.data["notify"], "urls")[number]


def change_heartbeat(draft: ConfigDraft, form: Form) -> None:
    notify = section_of(draft.data, "notify")
    if form.has("remove"):
        notify.pop("heartbeat", None)
        return
    url = form.checked("heartbeat", WebAddress, phrases.BAD_WEB_ADDRESS())
    if isinstance(notify.get("heartbeat"), dict):
        notify["heartbeat"]["url"] = url
    else:
        notify["heartbeat"] = url


def add_report(draft: ConfigDraft, form: Form) -> None:
    every = form.choice("every", ("day", "week", "month"))
    known = draft.site.config.reports
    if not draft.site.config.history:
        draft.data["history"] = True  # a report is made from the records
    if len(known) >= MAX_TARGETS:
        raise FormError("url", phrases.TOO_MANY(most=MAX_TARGETS))
    url = _working_url(form, [report.url for report in known if report.every == every], for_files=True)
    list_of(draft.data, "reports").append({"url": url, "every": every})


def remove_report(draft: ConfigDraft, form: Form) -> None:
    number = form.choice("number", range(len(draft.site.config.reports)))
    del list_of(draft.data, "reports")[number]


def _recipient(draft: ConfigDraft, form: Form) -> tuple[int, TargetConfig]:
    targets = draft.site.config.notify.urls if draft.site.config.notify else ()
    number = form.choice("number", range(len(targets)))
    return number, targets[number]


def _working_url(form: Form, known: list[str], *, for_files: bool = False) -> str:
    url: str = form.checked("url", Line, phrases.BAD_TEXT())
    if mistake := _mistake_in(url, known, for_files):
        raise FormError("url", mistake)
    return url


def _mistake_in(url: str, known: list[str], for_files: bool) -> Text | None:
    if is_local(url):
        return phrases.LOCAL_URL()
    if url in known:
        return phrases.URL_KNOWN()
    if len(known) >= MAX_TARGETS:
        return phrases.TOO_MANY(most=MAX_TARGETS)
    return tasks.run(check_urls([url], for_files=for_files))[0].failure
