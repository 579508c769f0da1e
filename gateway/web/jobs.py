"""The process that does the page's heavy work. Each job is a fork, so what it imports is freed at its end."""

import importlib
from collections.abc import Iterator
from typing import Any

from gateway.processes.jobs import job
from gateway.web.untyped import Json


@job(deadline=1800, at_once=5)
def do(request: Json) -> Iterator[Any]:
    module, _, name = request["function"].partition(":")
    result = getattr(importlib.import_module(module), name)(**request["arguments"])
    return result if isinstance(result, Iterator) else iter([result])
