"""A device's `limits`: the gateway's own alarm limits for a room or a measurement."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from gateway.config.fields import switchable
from gateway.support.schema import AnyCase, Duration, Line, Section, lasting

_DAY = 86400


class LimitsConfig(Section):
    point: Annotated[Line, AnyCase] | None = None
    above: float | None = None
    below: float | None = None
    delay: Annotated[Duration, lasting(0, _DAY)] = 45 * 60
    door: Annotated[Duration, lasting(0, _DAY)] | None = None


def _as_list(written: Any) -> Any:
    if isinstance(written, list | tuple):
        return written
    return [] if (section := switchable(written)) is None else [section]


Limits = Annotated[tuple[LimitsConfig, ...], BeforeValidator(_as_list)]
