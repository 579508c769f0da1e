"""Runs the settings' jobs in their worker. The first argument of each job is the config's path, which is added here."""

from collections.abc import AsyncGenerator, Hashable, Iterator
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar, cast
from weakref import WeakKeyDictionary

from aiohttp import web

from gateway.processes.jobs import Job
from gateway.processes.worker import DeadlineExceeded, Worker
from gateway.web.rendering import PageError, explain
from gateway.web.state import PageState, page

P = ParamSpec("P")
R = TypeVar("R")

ConfigJob = Job[Concatenate[Path, P], R]

# This deadline fits a job that reads or saves the config, even if the worker must start first on a small Pi.
FORM_DEADLINE = 120.0

_IDLE_TIMEOUT = 60.0  # The worker then ends, and its memory is free.


class _SettingsWorker:
    """The worker of one page, with the results that it has read from the present version of the config file."""

    def __init__(self) -> None:
        self.worker = Worker("gateway.web.setup.preload", idle=_IDLE_TIMEOUT)
        self._file_version: object = None
        self._results: dict[Hashable, object] = {}

    def results_for(self, config_path: Path) -> dict[Hashable, object]:
        """Returns the cache of results by their calls. It is a new one if the file has changed or cannot be found."""
        try:
            status = config_path.stat()
        except OSError:
            return {}
        version = (status.st_ino, status.st_size, status.st_ctime_ns)
        if version != self._file_version:
            self._file_version = version
            self._results = {}
        return self._results


_WORKERS: WeakKeyDictionary[PageState, _SettingsWorker] = WeakKeyDictionary()


async def run_job(request: web.Request, job: ConfigJob[P, R], /, *args: P.args, **kwargs: P.kwargs) -> R:
    """Returns the job's result. A job that passes its deadline is answered with status 503."""
    try:
        return await _worker_of(request).worker.run(job, _config_path(request), *args, **kwargs)
    except DeadlineExceeded as failure:
        raise PageError(503, explain(request, failure)) from None


async def run_cached(request: web.Request, job: ConfigJob[P, R], /, *args: P.args, **kwargs: P.kwargs) -> R:
    """Runs a job that only reads the config, and keeps its result until the file changes.

    A live page asks every two seconds, and must not start a job each time.
    """
    results = _worker_of(request).results_for(_config_path(request))
    call = (job, args, tuple(kwargs.items()))
    if call not in results:
        results[call] = await run_job(request, job, *args, **kwargs)
    return cast(R, results[call])  # The key holds the job, so the result has that job's type.


def stream_job(
    request: web.Request, job: ConfigJob[P, Iterator[R]], /, *args: P.args, **kwargs: P.kwargs
) -> AsyncGenerator[R, None]:
    """Yields the results of a job that has several. Closing the generator ends the job."""
    return _worker_of(request).worker.stream(job, _config_path(request), *args, **kwargs)


def _config_path(request: web.Request) -> Path:
    return page(request).settings.config_path


def _worker_of(request: web.Request) -> _SettingsWorker:
    state = page(request)
    if state not in _WORKERS:
        _WORKERS[state] = _SettingsWorker()
    return _WORKERS[state]
