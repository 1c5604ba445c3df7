"""One frame in progress: its pursuit, and the bytes and time that each round takes."""

from time import perf_counter

from node_agent.protocol.control import Config
from node_agent.protocol.results import Result, pack_measurements, pack_times, result_of
from node_agent.pursuit.machine import Place, Pursuit
from node_agent.pursuit.problem import Problem
from node_agent.pursuit.steps import Algorithm
from node_agent.sensors.base import Reading


class OpenFrame:
    def __init__(
        self, number: int, reading: Reading, algorithm: Algorithm, problem: Problem | None, place: Place
    ) -> None:
        started = perf_counter()
        self.number = number
        self.pursuit = Pursuit(algorithm, problem, place)
        self.reading = reading
        self._opened = perf_counter()
        self._first_step = self._opened - started
        self._sizes: list[int] = []
        self._times: list[tuple[int, int]] = []

    def sent(self, size: int) -> None:
        """Count bytes against the current round."""
        self._sizes += [0] * (self.pursuit.round + 1 - len(self._sizes))
        self._sizes[-1] += size

    def close_round(self) -> None:
        closed = perf_counter()
        self.pursuit.close_round()
        waited, self._opened = closed - self._opened, perf_counter()
        computed = self._opened - closed + (0 if self._times else self._first_step)
        self._times.append((round(computed * 1e6), round(waited * 1e6)))

    def result(self, config: Config, boot: str, began: float) -> Result:
        outcome, measurements = self.pursuit.outcome, self.reading.measurements
        assert outcome is not None
        result = result_of(config.run, self.number, outcome, self.pursuit.rounds, self._sizes)
        timed = zip(result.log, self._times, strict=True) if config.log_rounds else ()
        if config.log_measurements and measurements is not None:
            times = pack_times(self.reading.times, self.reading.pace, self.reading.pace_error)
            result = result._replace(measurements=pack_measurements(measurements), times=times)
        return result._replace(
            compute_us=sum(compute for compute, _ in self._times) or round(self._first_step * 1e6),
            wait_us=sum(wait for _, wait in self._times),
            boot=boot,
            began=began,
            log=tuple([entry._replace(compute_us=compute, wait_us=wait) for entry, (compute, wait) in timed]),
        )
