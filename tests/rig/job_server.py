"""A child for the tests of `Child`."""

import os
import time

from gateway.errors import BadInput
from gateway.processes.jobs import serve_jobs
from gateway.translation.phrases import common


def do(request):
    yield {"job": os.getpid(), "server": os.getppid(), "end": "is data here"}
    if request["then"] == "refuse":
        raise BadInput(common.NO_READING())
    if request["then"] == "crash":
        raise RuntimeError
    while request["then"] == "spin":
        time.time()


serve_jobs(do)
