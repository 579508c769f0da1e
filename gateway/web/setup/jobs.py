"""The process that does the settings' work. It imports all of it once, which takes seconds on a small Pi."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from gateway.config.schema import Config
from gateway.profiles.catalog import load_catalog
from gateway.web.setup import backup_jobs, line_jobs, summary, trial_jobs
from gateway.web.setup import changes as saving
from gateway.web.untyped import Json

_JOBS: tuple[Callable[..., Any], ...] = (
    *(summary.summarise, summary.room_limits, saving.save),
    *(line_jobs.list_ports, line_jobs.plan_scan, line_jobs.scan, line_jobs.preview),
    *(trial_jobs.new_topic, trial_jobs.test_recipient, trial_jobs.try_limits, trial_jobs.check_site),
    *(backup_jobs.back_up, backup_jobs.inspect_upload),
)


def do(request: Json) -> Iterable[Any]:
    result = {job.__name__: job for job in _JOBS}[request["job"]](**request["arguments"])
    return result if isinstance(result, Iterator) else [result]


load_catalog()
Config.model_rebuild()
