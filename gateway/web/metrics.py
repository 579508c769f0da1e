"""Turns the view of the site into metrics for Prometheus."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gateway.web.site_view import SiteView


def exposition(view: SiteView) -> bytes:
    registry = CollectorRegistry()
    registry.register(_SiteCollector(view))
    return generate_latest(registry)


class _SiteCollector(Collector):
    def __init__(self, view: SiteView) -> None:
        self._view = view

    def collect(self) -> Iterator[Metric]:
        view = self._view
        yield GaugeMetricFamily("pego_up", "Whether the daemon answers", not view.is_stale)
        if view.is_stale:
            return  # An old value must not be scraped as a new one.
        site = view.site
        yield GaugeMetricFamily("pego_broker_connected", "Whether the broker is connected", site.is_broker_connected)
        yield GaugeMetricFamily("pego_storage_ok", "Whether the database can be written", site.is_storage_working)
        yield GaugeMetricFamily("pego_queued_events", "Events that wait for the broker", site.queued_events)
        yield from self._devices()
        yield from self._problems()
        yield from self._buses()

    def _devices(self) -> Iterator[Metric]:
        online = GaugeMetricFamily("pego_device_online", "Whether a controller answers", labels=["device"])
        values = GaugeMetricFamily("pego_value", "A reading, a setpoint or a state", labels=["device", "key", "unit"])
        for slug, controller in self._view.controllers().items():
            online.add_metric([slug], controller.online)
            points = controller.points
            for key, value in controller.values.items():
                point = points.get(key)
                if point and isinstance(value, int | float) and point["group"] not in ("alarms", "parameters"):
                    values.add_metric([slug, key, point.get("unit", "")], value)
        yield from (online, values)

    def _problems(self) -> Iterator[Metric]:
        """Yields the alarms from the list of problems, so that one stays while its controller cannot be read."""
        view = self._view
        states = {}
        for slug, controller in view.controllers().items():
            for key in controller.group("alarms"):
                if (value := controller.values.get(key)) is not None:
                    states[slug, key, controller.points[key].get("code", "")] = bool(value)
        for problem in view.problems:
            if problem.is_alarm:
                states[problem.device or "", problem.condition.key, problem.condition.code or ""] = True
        alarms = GaugeMetricFamily("pego_alarm", "Whether an alarm stands", labels=["device", "key", "code"])
        for labels, is_active in states.items():
            alarms.add_metric(labels, is_active)
        counts = GaugeMetricFamily("pego_problems", "The problems that stand", labels=["level"])
        for level in ("alarm", "warning"):
            counts.add_metric([level], sum(problem.condition.level == level for problem in view.problems))
        yield from (alarms, counts)

    def _buses(self) -> Iterator[Metric]:
        load = GaugeMetricFamily("pego_bus_load", "The share of the last minute in use", labels=["bus"])
        counters = {
            name: CounterMetricFamily(f"pego_bus_{name}", f"{name} since the start", labels=["bus", "address"])
            for name in ("requests", "timeouts", "bad_frames")
        }
        for line in self._view.site.lines:
            stats = self._view.stats[line.name]
            load.add_metric([line.name], stats.load)
            for address, counts in stats.addresses.items():
                labels = [line.name, address]
                counters["requests"].add_metric(labels, counts.requests)
                counters["timeouts"].add_metric(labels, counts.timeouts)
                counters["bad_frames"].add_metric(labels, counts.bad_frames)
        yield from (load, *counters.values())
