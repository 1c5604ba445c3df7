"""The table of `copursuit status`."""

from rich.console import Group
from rich.filesize import decimal
from rich.table import Table
from rich.text import Text

from gateway.text import printable
from gateway.views.alarms import alarms_table
from gateway.views.health import NetworkHealth, NodeHealth

_STYLES = {"ok": "", "warning": "yellow", "down": "bold red", "unknown": "dim"}
_ABSENT = "-"


def status_view(health: NetworkHealth) -> Group:
    frame = "no frame yet" if health.last_frame is None else f"last frame {health.last_frame:,}"
    heading = f"{health.network}, run {health.run}: {health.gateway}, {frame}.\n"
    table = Table(box=None, pad_edge=False, collapse_padding=True)
    for name in ("node", "state", "last seen", "version", "dictionary"):
        table.add_column(name, overflow="fold")
    for name in ("sensor", "spool", "missed", "B/frame"):
        table.add_column(name, justify="right", overflow="fold")
    for node in health.nodes:
        table.add_row(*(Text(printable(cell)) for cell in _cells(node)), style=_STYLES[node.level])
    verdict = "\n".join(map(printable, health.problems)) or "All is well."
    if health.quiet:
        verdict = f"The machine is quiet: the nodes hear only noise or a little hum.\n{verdict}"
    alarms = [Text(f"\n{alarms_table(health.alarms)}")] if health.alarms else []
    return Group(Text(heading, style="bold"), table, *alarms, Text(f"\n{verdict}"))


def _cells(node: NodeHealth) -> list[str]:
    return [
        node.name,
        node.state,
        _last_seen(node),
        node.version or _ABSENT,
        _dictionary(node),
        _ABSENT if node.sensor_rate is None else f"{node.sensor_rate:,.1f} Hz",
        _ABSENT if node.spool_bytes is None else decimal(node.spool_bytes).replace(" bytes", " B"),
        _ABSENT if node.rounds_missed is None else f"{node.rounds_missed:,}",
        _ABSENT if node.wire_bytes is None else f"{node.wire_bytes:,.0f}",
    ]


def _last_seen(node: NodeHealth) -> str:
    if node.last_seen is None:
        return "never"
    if node.age_s is None:
        return f"{node.last_seen[:16]}Z"
    units = (("d", 86400), ("h", 3600), ("min", 60))
    unit, seconds = next(((unit, size) for unit, size in units if node.age_s >= 2 * size), ("s", 1))
    return f"{node.age_s // seconds:.0f} {unit} ago"


def _dictionary(node: NodeHealth) -> str:
    if node.fetched is not None:
        return f"{node.fetched:.0%} here"
    if node.dictionary is None:
        return _ABSENT
    return f"{node.dictionary[:8]} {'ok' if node.dictionary_ok else 'stale'}"
