"""The commented network.toml that `copursuit init` writes."""

from collections.abc import Sequence
from importlib.resources import files
from string import Template

import tomlkit

from node_agent.pursuit.registry import algorithm_named


def starter(
    name: str, nodes: Sequence[str], host: str, port: int, security: str = "open", algorithm: str = "gridless"
) -> str:
    """Names are quoted where they need it, so that a bad one fails validation instead of adding keys."""
    template = Template(files(__package__).joinpath("template.toml").read_text(encoding="utf-8"))
    tables = "\n".join(f"[nodes.{tomlkit.key(node).as_string()}]" for node in nodes)
    track = "track = true   " if algorithm_named(algorithm).adaptive else "# track = false"
    return template.substitute(
        name=_escaped(name),
        host=_escaped(host),
        port=port,
        security=security,
        nodes=tables,
        algorithm=f'"{algorithm}"'.ljust(21),
        track=track,
    )


def _escaped(text: str) -> str:
    return tomlkit.string(text).as_string()[1:-1]
