"""The forms that change the site as a whole."""

import secrets

from gateway.config.credentials import load_credentials
from gateway.config.editing import ConfigDraft
from gateway.config.fields import Secret, WebAddress
from gateway.config.locale import TimeZone
from gateway.config.schema import MqttConfig
from gateway.mqtt.trial import check_broker
from gateway.system import tasks
from gateway.translation.phrases import setup as phrases
from gateway.translation.translator import languages
from gateway.web.setup.form import Form, FormError, put, section_of
from gateway.yamlfile.schema import Line


def describe_site(draft: ConfigDraft, form: Form) -> None:
    config = draft.site.config
    data = draft.data
    language = form.choice("language", languages())
    put(data, "site", form.name("site"))
    put(data, "language", language, is_changed=language != config.language)
    put(data, "time_zone", form.optional("time_zone", TimeZone, phrases.NOT_OFFERED()))
    if not config.web:
        return
    url = form.optional("url", WebAddress, phrases.BAD_WEB_ADDRESS())
    if form.has("url") and url != config.web.url:
        put(section_of(data, "web"), "url", url)
    if form.checked("reading_password", Secret, phrases.BAD_TEXT()):
        section_of(data, "web")["password"] = form.secret("reading_password")
    elif config.first_start and not config.web.password:
        # Without one, anybody on the network could read the page.
        section_of(data, "web")["password"] = secrets.token_urlsafe(18)


def finish_first_start(draft: ConfigDraft, form: Form) -> None:
    if not draft.site.config.buses:
        raise FormError("", phrases.NEEDS_A_ROOM())
    draft.data.pop("first_start", None)


def choose_broker(draft: ConfigDraft, form: Form) -> None:
    """A broker is tried before it is saved."""
    if form.choice("use", ("none", "broker")) == "none":
        # The base topic names the database, so a section is kept.
        if isinstance(draft.data.get("mqtt"), dict):
            draft.data["mqtt"]["enabled"] = False
        else:
            draft.data["mqtt"] = False
        return
    _put_broker(draft, form)
    if not form.has("save_anyway"):
        _, site = draft.check()
        broker = tasks.run(check_broker(site.config.mqtt, load_credentials(site)))
        if broker.problem and not broker.is_usable:
            raise FormError("save_anyway", broker.problem)


def _put_broker(draft: ConfigDraft, form: Form) -> None:
    old = draft.site.config.mqtt
    section = section_of(draft.data, "mqtt")
    section.pop("enabled", None)
    typed = {"host": form.text("host"), "port": form.text("port") or None, "tls": form.has("tls") or None}
    new = form.valid("host", MqttConfig, typed, phrases.BAD_BROKER())
    if new.websocket_path and "?" in new.websocket_path:
        raise FormError("host", phrases.BAD_BROKER())
    is_moved = (new.host, new.port, bool(new.tls)) != (old.host, old.port, bool(old.tls)) or new.websocket_path
    if is_moved or "host" not in section:
        section["host"] = new.host
        put(section, "port", new.port)
        put(section, "websocket_path", new.websocket_path if is_moved else old.websocket_path)
        put(section, "tls", (section.get("tls") if isinstance(section.get("tls"), dict) else True) if new.tls else None)
    username = form.optional("username", Line, phrases.BAD_TEXT())
    form.checked("password", Secret, phrases.BAD_TEXT())
    password = form.secret("password")
    if password and not username:
        raise FormError("username", phrases.PASSWORD_NEEDS_USER())
    put(section, "username", username)
    # A password from the file, the environment or systemd must not follow the login to another broker.
    if username and is_moved and not password and old.username and load_credentials(draft.site).password:
        raise FormError("password", phrases.TYPE_PASSWORD_AGAIN())
    if password or not username or is_moved or not old.username:
        section.pop("password_file", None)
        put(section, "password", password if username else None)
