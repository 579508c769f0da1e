"""Host names and addresses."""

import ipaddress
import socket


def is_loopback(host: str) -> bool:
    """Returns True if the name or address reaches only this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower().rstrip(".") == "localhost"


def page_address(host: str, port: int) -> str:
    """Returns the address at which a browser finds a server that listens on this host and port."""
    if host in ("0.0.0.0", "::"):
        host = f"{socket.gethostname()}.local"
    if ":" in host:
        host = f"[{host}]"
    return f"http://{host}:{port}/"
