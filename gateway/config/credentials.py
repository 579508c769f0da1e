"""The broker's password, certificates and the notification URLs. Commands that only use a line need none of them."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from gateway.config.loading import Site
from gateway.config.notify import MAX_TARGETS, TargetConfig
from gateway.errors import BadInput
from gateway.system.files import read_text

PASSWORD_VARIABLE = "PEGO_MQTT_PASSWORD"
_SYSTEMD_CREDENTIAL = "mqtt-password"


@dataclass(frozen=True)
class Credentials:
    """The secrets of a site, loaded from its config and from the files that the config names."""

    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    targets: tuple[TargetConfig, ...] = ()


def load_credentials(site: Site) -> Credentials:
    """Returns the site's credentials, or raises BadInput with the key whose file cannot be used."""
    password = _password(site) if site.config.mqtt.username else None
    return Credentials(password, _tls(site), load_targets(site))


def load_targets(site: Site, urls_text: str | None = None) -> tuple[TargetConfig, ...]:
    """Returns the recipients of `notify.urls`, followed by those of `notify.urls_file`.

    With `urls_text`, that file is taken to hold it.
    """
    notify = site.config.notify
    where = ("notify", "urls_file")
    if not notify:
        return ()
    if not notify.urls_file:
        return notify.urls
    try:
        text = read_text(notify.urls_file) if urls_text is None else urls_text
    except BadInput as error:
        raise site.mistake(where, str(error)) from None
    lines = [line.strip() for line in text.split("\n")]
    urls = []
    for number, line in enumerate(lines, 1):
        if not line or line.startswith("#"):
            continue
        if "://" not in line or not line.isprintable():
            raise site.mistake(where, f"line {number} of {notify.urls_file} is no URL; write one URL on each line")
        urls.append(TargetConfig.model_construct(url=line))
    if len(notify.urls) + len(urls) > MAX_TARGETS:
        raise site.mistake(where, f"gives more than {MAX_TARGETS} targets in all; remove some")
    return (*notify.urls, *urls)


def _password(site: Site) -> str | None:
    """Returns the broker's password from the config, its password file, the environment, or systemd."""
    mqtt = site.config.mqtt
    if mqtt.password is not None:
        return mqtt.password
    path = mqtt.password_file
    if not path:
        if password := os.environ.get(PASSWORD_VARIABLE):
            return password
        folder = os.environ.get("CREDENTIALS_DIRECTORY")
        path = Path(folder or "", _SYSTEMD_CREDENTIAL)
        if not folder or not os.path.exists(path):
            return None
    try:
        return read_text(path).strip("\n") or None
    except BadInput as error:
        raise site.mistake(("mqtt", "password_file"), str(error)) from None


def _tls(site: Site) -> ssl.SSLContext | None:
    tls = site.config.mqtt.tls
    if not tls:
        return None
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
        # Python 3.13 turns this on, and then refuses a private CA made by Mosquitto's own recipe.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if tls.cert_file:
            key = "cert_file"
            context.load_cert_chain(tls.cert_file, tls.key_file, password="")
    except OSError as error:
        fix = "name readable PEM files; a key must match its certificate and have no passphrase"
        raise site.mistake(("mqtt", "tls", key), f"cannot be loaded ({error.strerror}); {fix}") from None
    return context
