"""The process that calls Apprise, which is large and blocks. Each request is a job in a fork of it.

It holds only Apprise's core, so that it is small and yet starts a job at once. A job imports its service's plugin.
"""

from collections.abc import Iterator
from dataclasses import asdict

from gateway.alarms.delivery import posting
from gateway.alarms.delivery.message import Address, Notification
from gateway.processes.framing import Json
from gateway.processes.jobs import serve_jobs


def do(request: Json) -> Iterator[Json]:
    url = request["url"]
    match request["op"]:
        case "inspect":
            addresses, warning = posting.inspect_url(url)
            yield {"addresses": [asdict(each) for each in addresses], "warning": warning}
        case "send":
            address, notification = Address.from_json(request["address"]), Notification(**request["notification"])
            yield asdict(posting.deliver(url, address, notification, request["timeout"]))
        case "call":
            yield asdict(posting.call(url, request["timeout"]))


if __name__ == "__main__":
    serve_jobs(do)
