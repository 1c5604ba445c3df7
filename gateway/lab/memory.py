"""One frame of a whole network in this process, on the state machines that the agents run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from node_agent.protocol.votes import Envelope, VoteCodec
from node_agent.pursuit.machine import Outcome, Outgoing, Place, Pursuit, Round
from node_agent.pursuit.problem import Fit, Problem
from node_agent.pursuit.steps import Algorithm, Message, Scope

# Every real run's tag takes three bytes, so this one does too.
_TAG = 0x8000


@dataclass(frozen=True)
class Trace:
    """All that one node did in a frame."""

    outcome: Outcome
    rounds: list[Round]
    sent: list[Outgoing] = field(repr=False)
    """One message a round, and then the STOP."""
    sizes: list[int]
    """The payload bytes of each."""
    fit: Fit | None = field(default=None, repr=False, compare=False)
    said: dict[str, list[Message]] = field(default_factory=dict, repr=False, compare=False)


def run_frame(
    algorithm: Algorithm,
    problems: Sequence[Problem | None],
    places: Sequence[Place],
    frame: int = 0,
    liars: Mapping[str, Algorithm] | None = None,
) -> list[Trace]:
    """Run every node to its end, with no loss and no delay. A problem of None is a node without data."""
    codec = next((VoteCodec(each.dictionary.atoms, each.k) for each in problems if each), VoteCodec(1, 1))
    nodes = {
        place.name: Pursuit((liars or {}).get(place.name, algorithm), problem, place)
        for problem, place in zip(problems, places, strict=True)
    }
    listeners: dict[str, list[str]] = {name: [] for name in nodes}
    for place in places:
        for neighbor in place.neighborhood:
            listeners[neighbor].append(place.name)

    sent: dict[str, list[Outgoing]] = {name: [] for name in nodes}
    running = nodes
    while running:
        for name, node in running.items():
            if node.outgoing is not None:
                sent[name].append(node.outgoing)
                scope, round_, message = node.outgoing
                for listener in listeners[name] if scope is Scope.HOOD else nodes:
                    if listener != name:
                        nodes[listener].accept(name, round_, message)
        running = {name: node for name, node in running.items() if node.outcome is None}
        for node in running.values():
            node.close_round()

    traces = []
    for name, node in nodes.items():
        assert node.outcome is not None
        sizes = [len(codec.encode(Envelope(_TAG, frame, out.round, out.message))) for out in sent[name]]
        traces.append(Trace(node.outcome, node.rounds, sent[name], sizes, node.fit, node.said))
    return traces


def places_of(names: Sequence[str], neighborhoods: Sequence[Sequence[int]]) -> list[Place]:
    """Each node's place, from the positions of the nodes that it listens to."""
    network = tuple(names)
    return [
        Place(network[node], tuple(network[other] for other in sorted({node, *heard})), network)
        for node, heard in enumerate(neighborhoods)
    ]
