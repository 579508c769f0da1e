"""Shows and checks the Apprise URLs of recipients and reports. A URL is a secret, since it may hold a password."""

from gateway.config.local_urls import is_local
from gateway.system import tasks
from gateway.translation.phrases import setup as phrases
from gateway.web.setup.form import Form, FormError

_LONGEST_SCHEME = 20


def service_of(url: str) -> str:
    """Returns the URL's scheme, which is its only part that may be shown."""
    scheme, separator, _ = url.partition("://")
    is_scheme = bool(separator) and scheme.isalnum() and len(scheme) <= _LONGEST_SCHEME
    return scheme.lower() if is_scheme else "?"


def checked_url(form: Form, known: list[str], *, for_files: bool = False) -> str:
    """Returns the form's field `url` if it may join the `known` ones, and Apprise can use it. Nothing is sent."""
    from gateway.alarms.delivery.trial import check_urls
    from gateway.config.notify import MAX_TARGETS
    from gateway.yamlfile.schema import OneLine

    url = form.checked("url", OneLine, phrases.BAD_TEXT())
    if is_local(url):
        raise FormError("url", phrases.LOCAL_URL())
    if url in known:
        raise FormError("url", phrases.URL_KNOWN())
    if len(known) >= MAX_TARGETS:
        raise FormError("url", phrases.TOO_MANY(most=MAX_TARGETS))
    (trial,) = tasks.run(check_urls([url], for_files=for_files))
    if trial.failure:
        raise FormError("url", trial.failure)
    return url
