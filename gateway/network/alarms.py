"""The `[[alarms]]` of a network.toml, checked against each other and against the network."""

from dataclasses import dataclass

from gateway.network.schema import AlarmSection, NetworkFile
from node_agent.errors import InputError
from node_agent.sensing import Basis

_CONDITIONS = {
    "amplitude_above": "amplitude above {0:g}",
    "amplitude_below": "amplitude below {0:g}",
    "amplitude_factor": "amplitude above {0:g} times its baseline",
    "rms_above": "RMS above {0:g}",
    "rms_below": "RMS below {0:g}",
    "rms_factor": "RMS above {0:g} times its baseline",
    "hz_outside": "frequency outside {0:g} to {1:g} Hz",
    "new_tone": "a new tone",
}
_LEARN_S = {"amplitude_factor": 60.0, "rms_factor": 60.0, "new_tone": 10.0}


@dataclass(frozen=True)
class Alarm:
    name: str
    condition: str
    """Its key in network.toml."""
    limits: tuple[float, ...]
    band: tuple[float, ...] | None
    nodes: tuple[str, ...]
    """Empty for all."""
    hold_s: float
    learn_s: float | None
    """None if it has nothing to learn."""
    capture: bool

    @property
    def subject(self) -> object:
        """While this is unchanged, what the alarm has learned and found still holds."""
        return self.condition, self.band, set(self.nodes), self.learn_s

    def describe(self) -> str:
        parts = [
            _CONDITIONS[self.condition].format(*self.limits),
            self.band and "between {:g} and {:g} Hz".format(*self.band),
            self.nodes and f"at {' or '.join(self.nodes)}",
            f"for {self.hold_s:g} s",
        ]
        learns = "" if self.learn_s is None else f", after learning for {self.learn_s:g} s"
        return " ".join(part for part in parts if part) + learns + ", with a capture" * self.capture


def alarms_of(file: NetworkFile, basis: Basis, rate: float) -> tuple[Alarm, ...]:
    alarms: dict[str, Alarm] = {}
    for section in file.alarms:
        if section.name in alarms:
            raise InputError(f"Two alarms are named {section.name}: rename one.")
        alarm = alarms[section.name] = _alarm(section)
        if unknown := [node for node in alarm.nodes if node not in file.nodes]:
            raise InputError(f"Alarm {alarm.name} names {unknown[0]}, which is no node: correct its nodes.")
        if not alarm.condition.startswith("rms"):
            _check_frequencies(alarm, file, basis, rate)
        elif alarm.band:
            raise InputError(
                f"Alarm {alarm.name} is on the RMS, which is of all frequencies: remove its band."
            )
    return tuple(alarms.values())


def alarm_notes(alarms: tuple[Alarm, ...], file: NetworkFile) -> list[str]:
    allow = file.capture.allow
    giving = {name for name, node in file.nodes.items() if (allow if node.capture is None else node.capture)}
    return [
        f"Alarm {alarm.name} asks for a capture that none of its nodes allows: set capture.allow = true."
        for alarm in alarms
        if alarm.capture and giving.isdisjoint(alarm.nodes or file.nodes)
    ]


def _alarm(section: AlarmSection) -> Alarm:
    name = section.name
    given = {key: value for key in _CONDITIONS if (value := getattr(section, key))}
    if not given:
        raise InputError(f"Alarm {name} has no condition: add one of {', '.join(_CONDITIONS)}.")
    if len(given) > 1:
        raise InputError(f"Alarm {name} has {' and '.join(given)}: give each an alarm of its own.")
    ((condition, value),) = given.items()
    if section.learn_s is not None and condition not in _LEARN_S:
        raise InputError(f"Alarm {name} has nothing to learn for {condition}: remove its learn_s.")
    return Alarm(
        name,
        condition,
        limits=() if value is True else tuple(value) if isinstance(value, list) else (value,),
        band=tuple(section.band) if section.band else None,
        nodes=tuple(dict.fromkeys(section.nodes)),
        hold_s=section.hold_s,
        learn_s=section.learn_s or _LEARN_S.get(condition),
        capture=section.capture,
    )


def _check_frequencies(alarm: Alarm, file: NetworkFile, basis: Basis, rate: float) -> None:
    """An alarm that could never be raised would pass for one that finds nothing wrong."""
    where = f"Alarm {alarm.name}"
    if basis.hz(1, rate) is None:
        raise InputError(
            f"{where} is on tones, but the atoms are no frequencies: use a condition on the RMS."
        )
    allowed = alarm.limits if alarm.condition == "hz_outside" else None
    low, high = file.signal.band or (-rate / 2 if basis.is_complex else 0, rate / 2)
    for key, span in (("band", alarm.band), ("hz_outside", allowed)):
        if span and span[0] >= span[1]:
            raise InputError(f"{where} has {key} = [{span[0]:g}, {span[1]:g}]: put the lower limit first.")
        if span and (span[1] < low or span[0] > high):
            raise InputError(f"{where} has its {key} beyond the {low:g} to {high:g} Hz searched: move it.")
    if allowed and alarm.band and allowed[0] <= alarm.band[0] and alarm.band[1] <= allowed[1]:
        raise InputError(f"{where} looks only within hz_outside, so it is never raised: widen its band.")
