"""A recording through a network, one channel to a node: in memory, or on real agents through a broker."""

import re
import secrets
import tempfile
from collections.abc import Generator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from gateway.findings.frame import Frame
from gateway.lab.simulation import Simulation
from gateway.network.config import Network
from gateway.network.run import describe_run
from gateway.recordings import Recording
from node_agent.errors import CopursuitError, InputError
from node_agent.pursuit.limits import MAX_NODES, check_search
from node_agent.pursuit.tuning import Tuning
from node_agent.sensing import MAX_WINDOW, Basis
from node_agent.sensors.base import reading_of

# No node here ever dies, so a deadline could only misfire on a busy machine.
_PATIENCE_S = 120.0


@dataclass(frozen=True)
class Method:
    """The flags and the keywords of `analyze` take their defaults from here."""

    window: Annotated[int, Field(ge=2)] = 1024
    tuning: Tuning = Tuning(k=4)  # noqa: RUF009 (a tuple)
    m: PositiveInt | None = None
    basis: Literal["fourier", "dct", "identity"] = "fourier"
    sensing: Literal["instants", "gaussian", "bernoulli"] = "instants"
    oversample: Annotated[int, Field(ge=1, le=16)] = 1
    algorithm: str = "dcsp"
    neighborhood: PositiveInt = 5
    seed: NonNegativeInt = 0


class Analysis:
    """Nodes are named by position, since a channel's name can be any text. Frames use the channels'."""

    def __init__(self, recording: Recording, method: Method, frames: int | None = None) -> None:
        self.method = method = replace(method, m=method.m or max(1, method.window // 8))
        _check(recording, method)
        self.recording = recording
        whole = recording.length // method.window
        self.count = min(whole, frames or whole)
        self._channels = {f"ch{position}": name for position, name in enumerate(recording.names)}
        self._network = Network(self._table(), Path("analysis"))
        self.spec = describe_run(self._network)

    def in_memory(self) -> Generator[Frame, None, None]:
        sensings = {node: self._network.sensing(node) for node in self._channels}
        simulation = Simulation(self.spec, sensings)
        for number in range(self.count):
            samples = self.recording.read(number * self.method.window, self.method.window)
            readings = {
                node: reading_of(samples[:, position].copy(), sensing)
                for position, (node, sensing) in enumerate(sensings.items())
            }
            yield self._renamed(simulation.frame(number, readings))

    def over_mqtt(
        self, broker: tuple[str, int] | None = None, log: Path | None = None
    ) -> Generator[Frame, None, None]:
        """Without a `broker` it starts one. Without a `log` it keeps none."""
        from gateway.local.broker import HOST, LocalBroker
        from gateway.local.network import local_network

        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="copursuit-")))
            host, port = broker or (HOST, stack.enter_context(LocalBroker(folder)).port)
            table = self._table()
            # Its own name, so that it disturbs no other network on a shared broker.
            table["name"] = f"analyze-{secrets.token_hex(4)}"
            table["broker"] = {"host": host, "port": port}
            table["log"] = {"path": str(log.resolve() if log else folder / "analysis.db")}
            for position, node in enumerate(self._channels):
                self.recording.save_channel(position, folder / f"{node}.npy")
                table["nodes"][node] = {"sensor": {"kind": "replay", "file": f"{node}.npy", "columns": "0"}}
            local = stack.enter_context(local_network(Network(table, folder / "network.toml")))
            seen = 0
            for seen, frame in enumerate(local.frames(), 1):  # noqa: B007 (read after the loop)
                results = local.gateway.log.results(local.gateway.run, frame.number, details=True)
                yield self._renamed(replace(frame, results=results, utc=None))
            if seen != self.count:
                raise CopursuitError(f"Only {seen} of {self.count} frames came back: check the broker's log.")

    def _table(self) -> dict[str, Any]:
        method = self.method
        return {
            "name": "analyze",
            "label": ", ".join(self.recording.names)[:1000],
            "pursuit": {"algorithm": method.algorithm, **method.tuning._asdict()},
            "signal": {
                "rate": self.recording.rate or float(method.window),
                "window": method.window,
                "complex": self.recording.is_complex,
            },
            "dictionary": {
                "kind": method.sensing,
                **{key: getattr(method, key) for key in ("basis", "m", "seed", "oversample")},
            },
            "topology": {"size": method.neighborhood},
            "timing": {
                "period": 0,
                "deadline": _PATIENCE_S,
                "start_wait": 10 * _PATIENCE_S,
                "frames": self.count,
            },
            "sensor": {"kind": "tones", "hz": []},  # Never read.
            "nodes": {node: {} for node in self._channels},
        }

    def _renamed(self, frame: Frame) -> Frame:
        names = self._channels

        def in_text(text: str) -> str:
            return re.sub(r"\bch\d+\b", lambda match: names.get(match[0], match[0]), text)

        def each(nodes: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(names[node] for node in nodes)

        verdict = frame.verdict
        return replace(
            frame,
            verdict=replace(
                verdict, missing=each(verdict.missing), warnings=tuple(map(in_text, verdict.warnings))
            ),
            results={
                names[node]: got._replace(missing=each(got.missing)) for node, got in frame.results.items()
            },
            events=[event._replace(node=event.node and names[event.node]) for event in frame.events],
        )


def _check(recording: Recording, method: Method) -> None:
    """In the words of the command line, before `Network` would say the same in those of network.toml."""
    window, m = method.window, method.m or 0
    if recording.rate is None and method.basis != "identity":
        raise InputError("The recording does not say how fast it was sampled: give --rate in Hz.")
    if window * method.oversample > MAX_WINDOW:
        raise InputError(f"--window times --oversample is over the limit of {MAX_WINDOW}: lower it.")
    if method.oversample > 1 and method.basis == "identity":
        raise InputError("--oversample has no meaning in the identity basis: leave it out.")
    if recording.length < window:
        raise InputError(
            f"The recording has {recording.length} samples, under one window of {window}: lower --window."
        )
    if m > window:
        raise InputError(f"M={m} is more than the {window} samples of a window: lower -m.")
    if len(recording.names) > MAX_NODES:
        raise InputError(f"{len(recording.names)} channels are over the limit of {MAX_NODES}: use --columns.")
    basis = Basis(method.basis, window, method.oversample, recording.is_complex)
    check_search(
        method.algorithm,
        method.tuning,
        freedom=m - (basis.name != "identity"),
        atoms=basis.atoms,
        width=basis.width,
        where=f"this analysis (-m {m}, --window {window})",
        fourier=basis.name == "fourier",
    )
