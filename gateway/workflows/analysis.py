"""A recording through a network, one channel to a node: in memory, or on real agents through a broker."""

import re
import secrets
import tempfile
from collections.abc import Generator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from gateway.findings.frame import Frame
from gateway.lab.simulation import Simulation
from gateway.network.config import Network
from gateway.network.run import describe_run
from gateway.recordings import Recording
from gateway.workflows.method import Method, check_method, network_table
from node_agent.errors import CopursuitError
from node_agent.sensors.base import reading_of
from node_agent.sensors.replay import window_times


class Analysis:
    """Nodes are named by position, since a channel's name can be any text. Frames use the channels'."""

    def __init__(self, recording: Recording, method: Method, frames: int | None = None) -> None:
        self.method = method = replace(method, m=method.m or max(1, method.window // 8))
        check_method(recording, method)
        self.recording = recording
        whole = recording.length // method.window
        self.count = min(whole, frames or whole)
        self._channels = {f"ch{position}": name for position, name in enumerate(recording.names)}
        self._network = Network(
            network_table(self.recording, self.method, self._channels, self.count), Path("analysis")
        )
        self.spec = describe_run(self._network)

    def in_memory(self) -> Generator[Frame, None, None]:
        sensings = {node: self._network.sensing(node) for node in self._channels}
        simulation = Simulation(self.spec, sensings)
        for number in range(self.count):
            span = number * self.method.window, self.method.window
            samples, times = self.recording.read(*span), self.recording.times(*span)
            readings = {
                node: reading_of(
                    samples[:, at].copy(), sensing, (), *window_times(None if times is None else times[:, at])
                )
                for at, (node, sensing) in enumerate(sensings.items())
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
            table = network_table(self.recording, self.method, self._channels, self.count)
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
                names[node]: got._replace(missing=each(got.missing), doubted=each(got.doubted))
                for node, got in frame.results.items()
            },
            events=[event._replace(node=event.node and names[event.node]) for event in frame.events],
            sightings=[
                seen._replace(
                    node=seen.node and names[seen.node],
                    amplitudes={names[node]: size for node, size in seen.amplitudes.items()},
                )
                for seen in frame.sightings
            ],
        )
