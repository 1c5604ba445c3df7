"""`copursuit check`."""

from pathlib import Path

import click

from gateway.cli.shared import network_argument, note


@click.command()
@network_argument
def command(path: Path) -> None:
    """Validate a network.toml, and say what it describes."""
    from gateway.network.config import load_network
    from gateway.network.replays import open_sources
    from gateway.network.run import describe_run
    from gateway.views.terminal import describe

    network = load_network(path)
    spec = describe_run(network)
    for recording, _ in open_sources(network.replays):
        network.notes += recording.notes
    click.echo(describe(spec))
    for name, node in spec.nodes.items():
        heard = ", ".join(other for other in node.neighborhood if other != name) or "nobody"
        click.echo(f"  {name}: {node.sensor['kind']} sensor, M={node.m}, hears {heard}")
    for alarm in network.alarms:
        click.echo(f"Alarm {alarm.name}: {alarm.describe()}.")
    for text in network.notes:
        note(f"Note: {text}")
