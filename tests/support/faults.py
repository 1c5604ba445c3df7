from gateway.lab.memory import places_of
from node_agent.pursuit.dictionary import DenseDictionary
from node_agent.pursuit.machine import Pursuit
from node_agent.pursuit.problem import Problem
from node_agent.pursuit.registry import algorithm_named
from node_agent.pursuit.steps import Scope
from node_agent.pursuit.tuning import Tuning


def run_with_faults(algorithm, planted, topology, link):
    """Each node's finished `Pursuit`. `link(sender, listener, round, message)` is what arrives, or None."""
    tuning = Tuning(len(planted.support))
    places = places_of([str(node) for node in range(len(topology))], topology)
    nodes = [
        Pursuit(algorithm_named(algorithm), Problem(DenseDictionary(matrix), y, tuning), place)
        for matrix, y, place in zip(planted.dictionaries, planted.measurements, places, strict=True)
    ]
    running = dict(enumerate(nodes))
    while running:
        for sender, node in running.items():
            scope, round_, message = node.outgoing
            for listener, heard in enumerate(topology):
                hears = listener != sender and (scope is Scope.ALL or sender in heard)
                if hears and (arrives := link(sender, listener, round_, message)) is not None:
                    nodes[listener].accept(str(sender), round_, arrives)
        running = {at: node for at, node in running.items() if node.outcome is None}
        for node in running.values():
            node.close_round()
    return nodes


def run_in_any_order(algorithm, problems, places, rng):
    """Messages overtake each other, even between the same two nodes, and a third come twice."""
    nodes = {
        place.name: Pursuit(algorithm, problem, place)
        for problem, place in zip(problems, places, strict=True)
    }
    under_way = []

    def advance(name):
        node = nodes[name]
        while True:
            if node.outgoing is not None:
                scope, round_, message = node.outgoing
                for place in places:
                    if place.name != name and (scope is Scope.ALL or name in place.neighborhood):
                        under_way.extend([(place.name, name, round_, message)] * (1 + (rng.random() < 1 / 3)))
            if node.outcome is not None or node.waiting_for:
                return
            node.close_round()

    for name in nodes:
        advance(name)
    while under_way:
        listener, *delivery = under_way.pop(rng.integers(len(under_way)))
        node = nodes[listener]
        node.accept(*delivery)
        if node.outcome is None and not node.waiting_for:
            node.close_round()
            advance(listener)
    return list(nodes.values())
