"""False alarms on a day of a steady pump."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.figures import Figure
from gateway.findings.frame import Frame
from gateway.findings.sightings import Lookout
from gateway.findings.tracker import Memory, Tracker
from gateway.network.run import Setting, describe_run
from node_agent.protocol.results import Result
from node_agent.pursuit.problem import Tone
from tests.support.pump import close_alarms, judged, pump, solved

_DAY, _SOLVED, _AFTER = 86_400, 200, 30


def false_alarms() -> Iterator[Figure]:
    network = pump()
    frames = solved(network, _SOLVED)
    alarms, hz = close_alarms(frames), network.sensors["a"]["hz"]
    events = judged(pump(*alarms), _day(frames, hz, describe_run(network).setting))
    false = [event for event in events if event.frame < _DAY]
    yield Figure("False alarms in a day", f"{len(alarms)} alarms, {_DAY:,} frames", len(false), "", at_most=0)
    true = len(events) - len(false)
    yield Figure("Alarms once it is half as loud again", "of 4 upper limits", true, "", at_least=4)


def _day(frames: Sequence[Frame], hz: Sequence[float], setting: Setting) -> Iterator[Frame]:
    """The solved frames, lap after lap, through the tracker.

    Real tones and levels are drawn anew, as widely as they were seen. Chance tones move with each lap.
    """
    rng, lookout = np.random.default_rng(0), Lookout(setting)
    tracker = Tracker(Memory(), lookout.bin_hz, off_grid=True)
    seen = np.array([[_measures(result, hz) for result in frame.results.values()] for frame in frames])
    mean, spread, shift = seen.mean(axis=0), seen.std(axis=0), 0.0
    wander = np.std([[_nearest(frame.verdict.tones, each).hz for each in hz] for frame in frames], axis=0)

    def redrawn(tone: Tone, places: Sequence[float], sizes: Sequence[float] | None) -> Tone:
        for at, each in enumerate(hz):
            if abs(tone.hz - each) < 0.5:
                return Tone(places[at], tone.hz_error, sizes[at] if sizes else tone.amplitude)
        return tone._replace(hz=(tone.hz + shift) % (setting.rate / 2))

    for number in range(_DAY + _AFTER):
        frame = frames[number % len(frames)]
        if frame is frames[0]:
            shift = rng.uniform(0, setting.rate / 2)
        places = rng.normal(hz, wander).tolist()
        draws = (rng.normal(mean, spread) * (1 if number < _DAY else 1.5)).tolist()
        results = {
            name: result._replace(
                tones=tuple(redrawn(tone, places, sizes) for tone in result.tones),
                local=result.local and redrawn(result.local, places, sizes),
                rms=sizes[-1],
            )
            for (name, result), sizes in zip(frame.results.items(), draws, strict=True)
        }
        leads = lookout.leads(number, [redrawn(tone, places, None) for tone in frame.verdict.tones], results)
        sightings, _ = tracker.update(number, leads, lookout.floors(results))
        yield replace(frame, number=number, results=results, sightings=sightings)


def _measures(result: Result, hz: Sequence[float]) -> list[float]:
    return [*(_nearest(result.tones, each).amplitude for each in hz), result.rms or 0.0]


def _nearest(tones: Sequence[Tone], hz: float) -> Tone:
    return min(tones, key=lambda tone: abs(tone.hz - hz))
