"""A plan: what each choice of neighborhood needs and costs, with the paper's bounds beside it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean

from gateway.lab import theory, wire
from gateway.lab.cost import upload_bytes
from gateway.lab.estimates import Estimate
from gateway.lab.planning.scenario import Scenario
from gateway.lab.planning.search import Estimates, Goal, find_need
from gateway.network.topology import Topology, ring
from node_agent.pursuit.tuning import Tuning


@dataclass(frozen=True)
class Bounds:
    """The paper's equations for one choice, at its smallest neighborhood."""

    first_vote_correct: float
    """The simulated share of a node's first vote that is right, which equations 16 and 20 take as given."""
    equation_16: float
    equation_20: float
    equation_20_neighborhood: int | None
    equation_36: float
    equation_37: float


@dataclass(frozen=True)
class Choice:
    """One topology with one M. Bytes are a node's mean payload for a frame; scalars are the network's."""

    topology: str
    neighborhood: int
    """The smallest."""
    m: int
    """The smallest, where nodes differ."""
    reached: bool
    """The whole interval of `success` is at or above the target."""
    perhaps: int | None
    """Of what was searched for, the least value that the trials do not rule out."""
    success: Estimate
    rounds: Estimate
    iterations: Estimate
    scalars: Estimate
    round_bytes: float
    result_bytes: float
    logged_result_bytes: float
    upload_bytes: float
    bounds: Bounds | None
    """None for tones, like the equations of a `Plan`: the paper's signals are sparse on the grid."""
    wire_bytes: float
    """Not payload, but votes both ways and the result, with MQTT and TLS."""
    logged_wire_bytes: float
    upload_wire_bytes: float
    """Likewise for the measurements, at 16 bits."""


@dataclass(frozen=True)
class Plan:
    configured: Choice | None
    """The network.toml as it stands."""
    least_m: list[Choice]
    """For each topology."""
    least_neighborhood: Choice | None
    """The smallest ring that is enough for the M that was given."""
    equation_5: int | None
    equation_32: dict[str, int] | None
    """For the decay laws of equations 34 and 35. Equations 36 and 37 use the larger."""


def make_plan(
    scenario: Scenario,
    topologies: Mapping[str, Topology],
    goal: Goal,
    *,
    m: int | None = None,
    delta: float = 0.1,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Plan:
    """`m` is the M to find a neighborhood for; a network brings its own. `delta` is for equation 32."""
    k, network = scenario.tuning.k, scenario.network
    goal.check()
    scenario.check(max(network.m.values()) if network else m)
    laws = {"exponential": theory.log_alpha_exponential(k), "power_law": theory.log_alpha_power(k)}
    iterations = {law: theory.iterations_bound(delta, log_alpha) for law, log_alpha in laws.items()}
    planner = _Planner(scenario, goal, max(iterations.values()))

    tasks = [partial(planner.least_m, name, topology) for name, topology in topologies.items()]
    if network or m:
        tasks.append(partial(planner.least_neighborhood, m))
    if network:
        tasks.append(partial(planner.configured, network.topology))
    choices = []
    progress(0, len(tasks))
    for task in tasks:
        choices.append(task())
        progress(len(choices), len(tasks))
    return Plan(
        configured=choices.pop() if network else None,
        least_neighborhood=choices.pop() if network or m else None,
        least_m=choices,
        equation_5=None if scenario.tones else theory.sufficient_neighborhood(scenario.atoms, k),
        equation_32=None if scenario.tones else iterations,
    )


def ring_name(size: int, nodes: int) -> str:
    return "full" if size >= nodes else f"ring of {size}"


@dataclass(frozen=True)
class _Planner:
    scenario: Scenario
    goal: Goal
    iterations_bound: int

    def configured(self, topology: Topology) -> Choice:
        estimates = self.goal.measure(self.scenario.experiment(None, topology))
        return self._choice("as configured", topology, None, None, estimates)

    def least_m(self, name: str, topology: Topology) -> Choice:
        given = self.scenario
        need = find_need(self.goal, lambda m: given.experiment(m, topology), given.least_m, given.most_m)
        return self._choice(name, topology, need.enough or given.most_m, need.perhaps, need.estimates)

    def least_neighborhood(self, m: int | None) -> Choice:
        nodes = self.scenario.nodes
        need = find_need(self.goal, lambda size: self.scenario.experiment(m, ring(nodes, size)), 1, nodes)
        size = need.enough or nodes
        return self._choice(ring_name(size, nodes), ring(nodes, size), m, need.perhaps, need.estimates)

    def _choice(
        self, name: str, topology: Topology, m: int | None, perhaps: int | None, estimates: Estimates
    ) -> Choice:
        given = self.scenario
        rows = list(given.network.m.values()) if given.network and m is None else [m or 0]
        votes, result, logged = (
            estimates[name].value / given.nodes
            for name in ("round_bytes", "result_bytes", "logged_result_bytes")
        )
        heard = fmean(map(len, topology)) - 1
        on_the_wire = partial(wire.voting_bytes, votes, estimates["rounds"].value, heard)
        return Choice(
            topology=name,
            neighborhood=min(map(len, topology)),
            m=min(rows),
            reached=estimates["success"].low >= self.goal.target,
            perhaps=perhaps,
            success=estimates["success"],
            rounds=estimates["rounds"],
            iterations=estimates["iterations"],
            scalars=estimates["scalars"],
            round_bytes=votes,
            result_bytes=result,
            logged_result_bytes=logged,
            upload_bytes=fmean(upload_bytes(count, is_complex=given.is_complex) for count in rows),
            bounds=None if given.tones else self._bounds(topology, m),
            wire_bytes=on_the_wire(result),
            logged_wire_bytes=on_the_wire(logged),
            upload_wire_bytes=wire.upload_bytes(fmean(rows), is_complex=given.is_complex),
        )

    def _bounds(self, topology: Topology, m: int | None) -> Bounds:
        given, k = self.scenario, self.scenario.tuning.k
        # A DCSP node that hears nobody and is cut off after one round ends with its first vote.
        first_vote = replace(given, algorithm="dcsp", tuning=Tuning(k, max_rounds=1))
        correct = self.goal.measure(first_vote.experiment(m, ring(given.nodes, 1)))["overlap"].value
        size, ratio = min(map(len, topology)), given.atoms / k
        links = sum(map(len, topology)) - given.nodes
        return Bounds(
            first_vote_correct=correct,
            equation_16=theory.hoeffding_bound(size, correct, ratio),
            equation_20=theory.outvote_chance(size, correct, ratio),
            equation_20_neighborhood=theory.required_neighborhood(correct, ratio),
            equation_36=theory.dcsp_scalars(k, self.iterations_bound, links),
            equation_37=theory.gdcsp_scalars(given.atoms, k, self.iterations_bound, links, given.nodes),
        )
