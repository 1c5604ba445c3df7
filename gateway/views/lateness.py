"""Who is slow, from what each node says of its neighbors. A node on a slow link finds all others late."""

from collections.abc import Mapping

from gateway.network.run import RunSpec
from node_agent.protocol.control import Status


def lateness(name: str, heard: Mapping[str, Status], spec: RunSpec) -> list[str]:
    """That node's problems, if any."""
    if _is_slow(name, heard, spec):
        return ["It is too slow, so its neighbors do not wait for it: check its link and its load."]
    if others := [other for other in heard[name].late if other in heard and not _is_slow(other, heard, spec)]:
        return [f"It gets the votes of {', '.join(others)} too late: check the link."]
    return []


def _is_slow(name: str, heard: Mapping[str, Status], spec: RunSpec) -> bool:
    """Two nodes say so, or the only one that listens to it."""
    accusers = [other for other, status in heard.items() if other != name and name in status.late]
    if len(accusers) != 1:
        return bool(accusers)
    hoods = spec.setting.neighborhoods
    alone = accusers == [other for other in heard if other != name and name in hoods[other]]
    return alone and sum(accusers[0] in status.late for status in heard.values()) < 2
