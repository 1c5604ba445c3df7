"""The network's health for Prometheus. What is not known now has no sample, rather than an old one."""

from collections.abc import Iterator

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gateway.findings.frame import Frame
from gateway.store.reader import LogReader
from gateway.store.selection import Detail, read_frame
from gateway.views.health import NetworkHealth, read_health

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_NODE_GAUGES = (
    ("sensor_failed", "sensor_failed", "1 if its sensor gives only noise or hum, unlike the others."),
    ("age_s", "last_seen_seconds", "How long ago the gateway last heard the node."),
    ("sensor_rate", "sensor_rate_hertz", "The measured rate of its sensor."),
    ("spool_bytes", "spool_bytes", "Its results that the gateway has not acknowledged."),
    ("wire_bytes", "wire_bytes", "What it sends and receives for a frame, with MQTT and any TLS."),
)
_TONE_GAUGES = (
    ("hz", "hertz", "The frequency of each tone of the last frame, numbered from the lowest."),
    ("hz_error", "error_hertz", "The error of that frequency."),
    ("amplitude", "amplitude", "Its median amplitude over the nodes, in the sensors' units."),
)


def metrics_text(log: LogReader) -> bytes:
    return generate_latest(_Metrics(log))


class _Metrics(Collector):
    def __init__(self, log: LogReader) -> None:
        self._log = log

    def collect(self) -> Iterator[Metric]:
        health = read_health(self._log)
        yield GaugeMetricFamily("copursuit_ok", "1 if `copursuit status` would exit with 0.", health.ok)
        yield GaugeMetricFamily("copursuit_gateway_up", "1 if the gateway runs and can hear.", health.live)
        yield GaugeMetricFamily("copursuit_run", "The number of the latest run.", health.run)
        if not health.live:
            return
        counts = CounterMetricFamily("copursuit_gateway_events", "The gateway's counters.", labels=["kind"])
        for kind, count in (health.counters or {}).items():
            counts.add_metric([kind], count)
        yield counts
        if health.quiet is not None:
            yield GaugeMetricFamily("copursuit_quiet", "1 if the machine is quiet.", health.quiet)
        yield from _of_nodes(health)
        raised = GaugeMetricFamily("copursuit_alarm_raised", "1 while the alarm is raised.", labels=["alarm"])
        for alarm in health.alarms:
            raised.add_metric([alarm.name], alarm.state == "raised")
        yield raised
        if health.last_frame is not None and any(node.state == "running" for node in health.nodes):
            yield from self._of_frame(health.run, health.last_frame)

    def _of_frame(self, number: int, frame: int) -> Iterator[Metric]:
        run = self._log.run(number)
        logged = read_frame(self._log, run, frame, Detail(tuple(run.spec.nodes)))
        if logged is None:
            return
        verdict = logged.frame.verdict
        yield GaugeMetricFamily("copursuit_frame", "The number of the last frame.", frame)
        for name, meaning, value in (
            ("timestamp_seconds", "When its window began.", logged.utc),
            ("agreement_ratio", "The share of nodes that hold the last frame's support.", verdict.agreement),
            ("rounds", "The rounds of the last frame.", verdict.rounds),
            ("bytes", "The payload of all votes in the last frame.", verdict.bytes_sent),
            ("warned", "1 if the last frame has warnings.", bool(verdict.warnings)),
        ):
            yield GaugeMetricFamily(f"copursuit_frame_{name}", meaning, value)
        for key, name, meaning in _TONE_GAUGES:
            family = GaugeMetricFamily(f"copursuit_tone_{name}", meaning, labels=["tone"])
            for place, tone in enumerate(verdict.tones):
                family.add_metric([str(place)], getattr(tone, key))
            yield family
        yield from _of_tracks(logged.frame)
        for key, meaning in (("rms", "The RMS of its last window."), ("peak", "That window's peak.")):
            family = GaugeMetricFamily(f"copursuit_node_{key}", meaning, labels=["node"])
            for name, result in logged.frame.results.items():
                if (level := getattr(result, key)) is not None:
                    family.add_metric([name], level)
            yield family


def _of_tracks(frame: Frame) -> list[Metric]:
    def gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"copursuit_track_{name}", meaning, labels=["track", *labels])

    hertz = gauge("hertz", "The frequency of each track that the last frame shows.")
    local = gauge("local", "1 if only one node has it.")
    amplitude = gauge("amplitude", "Its amplitude at each node, in the sensor's units.", "node")
    for seen in frame.sightings:
        hertz.add_metric([str(seen.track)], seen.hz)
        local.add_metric([str(seen.track)], seen.node is not None)
        for name, size in seen.amplitudes.items():
            amplitude.add_metric([str(seen.track), name], size)
    return [hertz, local, amplitude]


def _of_nodes(health: NetworkHealth) -> Iterator[Metric]:
    def gauge(name: str, meaning: str, values: list[float | None]) -> Metric:
        family = GaugeMetricFamily(f"copursuit_node_{name}", meaning, labels=["node"])
        for node, value in zip(health.nodes, values, strict=True):
            if value is not None:
                family.add_metric([node.name], value)
        return family

    yield gauge("up", "1 if the node is online.", [node.state != "offline" for node in health.nodes])
    yield gauge("ok", "1 if it is online and has no problem.", [node.level == "ok" for node in health.nodes])
    for key, name, meaning in _NODE_GAUGES:
        yield gauge(name, meaning, [getattr(node, key) for node in health.nodes])
    counts = CounterMetricFamily("copursuit_node_events", "The agent's counters.", labels=["node", "kind"])
    for node in health.nodes:
        if node.counters is not None:
            # From 0, or rate() would not see the first missed round.
            for kind, count in {"rounds-missed": 0, **node.counters}.items():
                counts.add_metric([node.name, kind], count)
    yield counts
