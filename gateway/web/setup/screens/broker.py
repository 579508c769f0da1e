"""The screen of the MQTT broker."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from aiohttp import web

from gateway.processes.jobs import job
from gateway.system import tasks
from gateway.translation.phrases import setup as phrases
from gateway.translation.text import Text
from gateway.web.routes import Routes
from gateway.web.setup.form import Form, FormError, Rejection, checked_value, sent_form
from gateway.web.setup.saving import SaveResult, answer_save_or_check_up, put, save_change, section_of
from gateway.web.setup.screen import Screen, load_checked_site, show, status_of
from gateway.web.setup.worker import FORM_DEADLINE, run_cached, run_job

if TYPE_CHECKING:
    from gateway.config.editing import ConfigDraft

routes = Routes()


@dataclass(frozen=True)
class BrokerScreen(Screen):
    """The values of `broker.html`."""

    enabled: bool
    host: str
    port: int | None
    username: str | None
    tls: bool


@routes.get("/setup/broker", "installer")
async def show_broker(request: web.Request, rejection: Rejection | None = None) -> web.Response:
    return show(request, "broker.html", await run_cached(request, read_broker), rejection)


@routes.post("/setup/broker", "installer")
async def post_broker(request: web.Request) -> web.Response:
    screen = await run_cached(request, read_broker)
    result = await run_job(request, save_broker, sent_form(request))
    return await answer_save_or_check_up(
        request, result, show_broker, "/setup?saved", is_first_start=screen.config.first_start
    )


@job(deadline=FORM_DEADLINE)
def read_broker(config_path: Path) -> BrokerScreen:
    site = load_checked_site(config_path)
    mqtt = site.config.mqtt
    has_host = mqtt.enabled or "host" in mqtt.model_fields_set
    return BrokerScreen(
        config=status_of(site),
        enabled=mqtt.enabled,
        host=mqtt.host if has_host else "",
        port=mqtt.port,
        username=mqtt.username,
        tls=bool(mqtt.tls),
    )


@job(deadline=FORM_DEADLINE, at_once=1)
def save_broker(config_path: Path, form: Form) -> SaveResult:
    return save_change(config_path, form, _change_broker)


def _change_broker(draft: "ConfigDraft", form: Form) -> Iterator[Text]:
    if form.choice("use", ("none", "broker")) == "none":
        _turn_off(draft)
        return
    section = section_of(draft.data, "mqtt")
    put(section, "enabled", None)
    is_moved = _put_address(draft, form)
    _put_login(draft, form, is_moved)
    if not form.is_confirmed:
        yield from _try_broker(draft)


def _turn_off(draft: "ConfigDraft") -> None:
    # The base topic names the database, so a section is kept.
    if isinstance(draft.data.get("mqtt"), dict):
        put(draft.data["mqtt"], "enabled", False)
    else:
        put(draft.data, "mqtt", False)


def _put_address(draft: "ConfigDraft", form: Form) -> bool:
    """Writes the host, the port and TLS, and says whether they lead to another broker than before."""
    from gateway.config.schema import MqttConfig

    old = draft.site.config.mqtt
    section = section_of(draft.data, "mqtt")
    typed = {"host": form.text("host"), "port": form.text("port") or None, "tls": form.has("tls") or None}
    new = checked_value(MqttConfig, typed, "host", phrases.BAD_BROKER())
    if new.websocket_path and "?" in new.websocket_path:
        raise FormError("host", phrases.BAD_BROKER())
    is_same_server = (new.host, new.port, bool(new.tls)) == (old.host, old.port, bool(old.tls))
    is_moved = not is_same_server or bool(new.websocket_path)
    if is_moved or "host" not in section:
        put(section, "host", new.host)
        put(section, "port", new.port)
        put(section, "websocket_path", new.websocket_path if is_moved else old.websocket_path)
        if not new.tls:
            put(section, "tls", None)
        elif not isinstance(section.get("tls"), dict):  # A section names certificates, which are kept.
            put(section, "tls", True)
    return is_moved


def _put_login(draft: "ConfigDraft", form: Form, is_moved: bool) -> None:
    from gateway.config.credentials import load_credentials
    from gateway.config.fields import Secret
    from gateway.yamlfile.schema import OneLine

    old = draft.site.config.mqtt
    section = section_of(draft.data, "mqtt")
    username = form.optional("username", OneLine, phrases.BAD_TEXT())
    form.checked("password", Secret, phrases.BAD_TEXT())
    password = form.exact("password")
    if password and not username:
        raise FormError("username", phrases.PASSWORD_NEEDS_USER())
    put(section, "username", username)
    wants_saved_password = bool(username and old.username and not password)
    if wants_saved_password and not is_moved:
        return
    # A password from the file, the environment or systemd must not follow the login to another broker.
    if wants_saved_password and load_credentials(draft.site).password:
        raise FormError("password", phrases.TYPE_PASSWORD_AGAIN())
    put(section, "password_file", None)
    put(section, "password", password if username else None)


def _try_broker(draft: "ConfigDraft") -> Iterator[Text]:
    """Yields the reason if the broker does not work with the draft's settings."""
    from gateway.config.credentials import load_credentials
    from gateway.mqtt.trial import check_broker

    _, site = draft.check()
    result = tasks.run(check_broker(site.config.mqtt, load_credentials(site)))
    if result.problem and not result.is_usable:
        yield result.problem
