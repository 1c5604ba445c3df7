"""What the demo sets beside the network's findings, in memory."""

import pytest

from gateway.lab.simulation import Simulation
from gateway.network.config import Network
from gateway.network.run import describe_run
from gateway.workflows.demo import Witness, demo_table


def comparisons(folder, algorithm, seed):
    network = Network(
        demo_table(1883, folder / "demo.db", algorithm, seed, 4, watched=False), folder / "n.toml"
    )
    spec = describe_run(network)
    witness = Witness(network, spec)
    simulation = Simulation(spec, {name: network.sensing(name) for name in network.names})
    return [witness.compare(simulation.frame(number, witness.readings(number))) for number in range(4)]


@pytest.mark.parametrize("seed", [1, 2])
def test_either_algorithm_finds_as_a_rival_what_it_finds_as_the_network(tmp_path, seed):
    for ours, papers in zip(
        *(comparisons(tmp_path, name, seed) for name in ("gridless", "dcsp")), strict=True
    ):
        assert (ours.network, ours.rival, ours.alone) == (papers.rival, papers.network, papers.alone)
        assert ours.network.hz == pytest.approx(ours.truth, abs=0.5)
        assert (ours.nodes_right, papers.nodes_right) == (10, 0)
        assert 0 < papers.network.right < 5
