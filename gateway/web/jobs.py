"""The process that does the page's heavy work. Each job is a fork, so what it imports is freed at its end."""

import importlib
from collections.abc import Iterable, Iterator
from typing import Any

import gateway.web.record_jobs  # noqa: F401  Every page needs these, so the forks find them imported.
from gateway.processes.framing import Json
from gateway.processes.jobs import serve_jobs
from gateway.system.logs import log_to_stderr


def _do(request: Json) -> Iterable[Any]:
    module, _, name = request["function"].partition(":")
    result = getattr(importlib.import_module(module), name)(**request["arguments"])
    return result if isinstance(result, Iterator) else [result]


if __name__ == "__main__":
    log_to_stderr()
    serve_jobs(_do)
