"""The jobs that read the records."""

from typing import Any

from gateway.records.report.views import Views
from gateway.web.untyped import Json


def view(source: Json, language: str, calls: list[list[Any]]) -> list[Any]:
    """Each call is the name of a method of `Views`, followed by its arguments."""
    with Views(source, language) as views:
        return [getattr(views, name)(*arguments) for name, *arguments in calls]
