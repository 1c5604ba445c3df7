"""The nodes that the network does not believe. Each node judges those that it hears: see `pursuit.trust`."""

from collections import Counter
from collections.abc import Mapping

from gateway.findings.standing import has_say
from gateway.network.run import Setting
from node_agent.protocol.results import Result

CODE = "distrusted"


def distrusted(results: Mapping[str, Result], setting: Setting) -> list[str]:
    """Those that most of their listeners doubt, and at least two, so that no liar can have another named."""
    if not any(result.doubted for result in results.values()):
        return []
    listeners: Counter[str] = Counter()
    doubters: Counter[str] = Counter()
    for name, result in results.items():
        heard = set(setting.neighborhoods[name]) - {name, *result.missing} if has_say(result) else set()
        listeners.update(heard)
        doubters.update(heard.intersection(result.doubted))
    named = [name for name in setting.neighborhoods if 2 * doubters[name] > max(listeners[name], 2)]
    return named if results.keys() - set(named) else []
