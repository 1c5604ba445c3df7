"""A network.toml from what a log knows: all that determines a run's results, and the alarms."""

from collections.abc import Sequence
from typing import Any

import tomlkit

from gateway.network.alarms import Alarm
from gateway.network.run import RunSpec

_HEADING = """\
# Made from a log, which does not know the broker's host and port, the nodes' hosts, log.keep_days, [spool],
# [capture], [page], [deploy], or the files of recordings and matrices. Put those back by hand.
"""


def restored(spec: RunSpec, alarms: Sequence[Alarm], log_name: str, *, private: bool) -> str:
    """A gateway that is given it goes on with the run."""
    dictionary = dict(spec.dictionary)
    nodes = {
        name: {
            "listens_to": [other for other in node.neighborhood if other != name],
            "m": None if node.m == dictionary.get("m") else node.m,
            "position": node.position,
            "sensor": node.sensor,
        }
        for name, node in spec.nodes.items()
    }
    first, *others = (node.sensor for node in spec.nodes.values())
    shared = first if all(sensor == first for sensor in others) else None
    table = {
        "name": spec.network,
        "label": spec.label or None,
        "broker": {"host": "127.0.0.1", "port": 1883, "security": "open"}
        | ({"port": 8883, "security": "private"} if private else {}),
        "pursuit": {"algorithm": spec.algorithm}
        | {k: v for k, v in spec.tuning._asdict().items() if v != spec.tuning._field_defaults.get(k)},
        "signal": {
            "rate": spec.rate,
            "window": spec.basis.window,
            "complex": spec.basis.is_complex,
            "band": spec.band,
        },
        "dictionary": dictionary,
        "topology": {"kind": "explicit"},
        "timing": {"period": spec.period, "deadline": spec.deadline, "frames": spec.frames},
        "log": {"path": log_name, "rounds": spec.log_rounds, "measurements": spec.log_measurements},
        "alarms": [*map(_alarm, alarms)] or None,
        "sensor": shared,
        "nodes": {name: node | ({"sensor": None} if shared else {}) for name, node in nodes.items()},
    }
    return _HEADING + tomlkit.dumps(_given(table))


def _alarm(alarm: Alarm) -> dict[str, Any]:
    limits = alarm.limits
    return {
        "name": alarm.name,
        alarm.condition: limits[0] if len(limits) == 1 else limits or True,
        "band": alarm.band,
        "nodes": alarm.nodes or None,
        "hold_s": alarm.hold_s,
        "learn_s": alarm.learn_s,
        "capture": alarm.capture or None,
    }


def _given(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _given(each) for key, each in value.items() if each is not None}
    return [*map(_given, value)] if isinstance(value, list | tuple) else value
