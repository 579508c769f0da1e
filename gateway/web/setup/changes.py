"""The page's job that changes the config. Each change is a function of a draft and a form."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from gateway.config.editing import HIDDEN, ChangedMeanwhile, ConfigDraft, ReadOnly
from gateway.errors import Failure
from gateway.translation.phrases import setup as phrases
from gateway.web.setup import recipient_changes, room_changes, site_changes
from gateway.web.setup.form import Form, FormError
from gateway.web.untyped import Json

CHANGES: dict[str, Callable[[ConfigDraft, Form], None]] = {
    "site": site_changes.describe_site,
    "broker": site_changes.choose_broker,
    "finish": site_changes.finish_first_start,
    "add_rooms": room_changes.add_rooms,
    "room": room_changes.change_room,
    "remove_room": room_changes.remove_room,
    "line": room_changes.change_line,
    "add_recipient": recipient_changes.add_recipient,
    "recipient": recipient_changes.change_recipient,
    "remove_recipient": recipient_changes.remove_recipient,
    "heartbeat": recipient_changes.change_heartbeat,
    "add_report": recipient_changes.add_report,
    "remove_report": recipient_changes.remove_report,
}


def save(config: str, change: str, fields: Mapping[str, Sequence[str]]) -> Json:
    """Gives `saved`, or `pastes` for a read-only file, or a `mistake` with the `field` that it is in.

    A form that only adds something has no revision, since it cannot undo an edit by hand.
    """
    form = Form(fields)
    try:
        draft = ConfigDraft.of(Path(config), form.text("revision") if form.has("revision") else None)
        CHANGES[change](draft, form)
        return {"saved": draft.save()}
    except ReadOnly as refusal:
        return {"pastes": refusal.pastes, "hidden": HIDDEN}
    except ChangedMeanwhile:
        return {"mistake": phrases.CHANGED_MEANWHILE(), "is_stale": True}
    except FormError as wrong:
        return wrong.as_json()
    except Failure as failure:
        return {"mistake": failure.text or phrases.FILE_HAS_MISTAKE(detail=str(failure))}
