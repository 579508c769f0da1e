"""The page's jobs that try something out, and change nothing."""

import secrets
import time
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence

import segno

from gateway.alarms.delivery.trial import send_tests
from gateway.alarms.guard.assignment import alarm_text
from gateway.commissioning import past_alarms
from gateway.commissioning.check_up import check_up
from gateway.commissioning.finding import LEVELS, alike, text_of, verdict
from gateway.config.credentials import load_targets
from gateway.errors import Failure
from gateway.profiles.naming import value_text
from gateway.service.line_access import open_line
from gateway.system import tasks
from gateway.translation.phrases import setup as phrases
from gateway.web.setup.form import Form, FormError
from gateway.web.setup.limit_form import typed_limits
from gateway.web.setup.recipient_changes import ntfy_server
from gateway.web.setup.room_changes import find_room
from gateway.web.setup.streaming import stream
from gateway.web.setup.summary import load_for_page
from gateway.web.untyped import Json

Fields = Mapping[str, Sequence[str]]

_TOPIC_LETTERS, _TOPIC_LENGTH = "abcdefghjkmnpqrstuvwxyz23456789", 20  # none look alike, since one may type them
_BUTTON_TIMEOUT = 300.0
_MOST_ALARMS_LISTED = 20


def new_topic(config: str, fields: Fields) -> Json:
    form = Form(fields)
    try:
        name = form.name("name")
        (has_tls, host) = ntfy_server(form)
    except FormError as wrong:
        return wrong.as_json()
    topic = "pego-" + "".join(secrets.choice(_TOPIC_LETTERS) for _ in range(_TOPIC_LENGTH))
    link = f"ntfy://{host}/{topic}" + ("" if has_tls else "?secure=false")
    code = segno.make_qr(link, error="m").svg_data_uri(light="#fff", omitsize=True)
    return {"name": name, "server": f"http{'s' * has_tls}://{host}", "topic": topic, "app_link": link, "qr": code}


def test_recipient(config: str, number: int) -> Iterator[list[Json]]:
    """Each answer has the state of all its addresses."""
    site = load_for_page(config)
    targets = load_targets(site)[number : number + 1]
    own = site.config
    trials: dict[str, Json] = {}

    async def states() -> AsyncIterator[list[Json]]:
        tests = send_tests(targets, own.site_name, own.language, first_number=number + 1, wait=_BUTTON_TIMEOUT)
        async for trial in tests:
            shown = {name: getattr(trial, name) for name in ("label", "failure", "warning", "is_pressed")}
            trials[str(trial.label)] = shown | {"has_button": bool(trial.token)}
            yield list(trials.values())

    return stream(states())


def try_limits(config: str, room: str, model: str, fields: Fields) -> Json:
    """The alarms that the form's limits would have raised, the latest first."""
    site = load_for_page(config)
    form = Form(fields)
    now = time.time()
    try:
        _, _, device = find_room(site, room)
        if not (profile := site.catalog.get(device.model or model)):
            raise FormError("", phrases.CHOOSE_MODEL())
        device = device.model_copy(update={"limits": typed_limits(device, profile, form), "model": profile.model})
        outcomes = past_alarms.try_limits(site, device, now - 86400 * form.choice("days", (7, 30, 365)), now).outcomes
    except FormError as wrong:
        return wrong.as_json()
    except Failure as failure:
        return {"nothing": text_of(failure)}
    alarms = [(key, alarm) for key, outcome in outcomes.items() for alarm in outcome.alarms]
    alarms.sort(key=lambda each: -each[1].start)
    listed = [
        {"what": alarm_text(profile, device, key, alarm.key), "peak": value_text(profile.points[key], alarm.peak)}
        | {"start": alarm.start, "end": alarm.end}
        for key, alarm in alarms[:_MOST_ALARMS_LISTED]
    ]
    seconds = max(outcome.seconds for outcome in outcomes.values())
    return {"nothing": None, "seconds": seconds, "count": len(alarms), "alarms": listed}


def check_site(config: str) -> Json:
    findings = tasks.run(check_up(load_for_page(config), open_line))
    groups = sorted(alike(findings), key=lambda group: LEVELS.index(group[0].level))
    return {
        "time": time.time(),
        "verdict": verdict(findings),
        "faults": sum(finding.level == "fault" for finding in findings),
        "warnings": sum(finding.level == "warning" for finding in findings),
        "findings": [
            group[0]._asdict() | {"subjects": [each.subject for each in group if each.subject]} for group in groups
        ],
    }
