"""Notification URLs that make Apprise read a file or act on this machine. Only the config file itself may hold them."""

import re
from urllib.parse import unquote_plus

# These services are desktop pop-ups, the system's log and USB lamps, or they always need a key file.
_LOCAL_SERVICES = {"blink1", "dbus", "gio", "glib", "gnome", "kde", "macosx", "qt", "syslog", "windows", "vapid"}
_FILE_PARAMETER = re.compile(r"template|(?:key|sub)file|pgp.*")


def is_local(url: str) -> bool:
    service = url.partition(":")[0].strip().lower()
    parameters = (unquote_plus(part.partition("=")[0]).strip().lower() for part in re.split("[?&;]", url)[1:])
    # Apprise would take a second URL in the same line for a second target.
    is_several = re.search(r"[\s,]\s*[a-z0-9]+://", url, re.IGNORECASE) is not None
    return is_several or service in _LOCAL_SERVICES or any(map(_FILE_PARAMETER.fullmatch, parameters))
