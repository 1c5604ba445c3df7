"""The runs of a log as a plain table."""

from collections.abc import Sequence
from datetime import UTC, datetime

from gateway.store.reader import Run
from gateway.store.selection import Stretch
from gateway.text import printable, table

_HEADING = (
    "run",
    "first frame (UTC)",
    "last frame (UTC)",
    "frames",
    "state",
    "nodes",
    "algorithm",
    "K",
    "M",
    "replay",
)
_RIGHT = {"run", "frames", "nodes", "K", "M"}
_LABEL_SHOWN = 60


def runs_table(runs: Sequence[tuple[Run, Stretch | None]]) -> str:
    rows = [_HEADING, *(_row(run, stretch) for run, stretch in runs)]
    labels = ["label", *(_label(run.spec.label) for run, _ in runs)]
    return table([(*row, label) for row, label in zip(rows, labels, strict=True)], right=_RIGHT)


def _row(run: Run, stretch: Stretch | None) -> tuple[str, ...]:
    spec = run.spec
    least, most = min(spec.setting.m.values()), max(spec.setting.m.values())
    return (
        str(run.id),
        _time(stretch.first_utc) if stretch else "-",
        _time(stretch.last_utc) if stretch else "-",
        f"{stretch.count if stretch else 0:,}",
        "open" if run.ended_utc is None else "ended",
        str(len(spec.nodes)),
        spec.algorithm,
        f"{'<=' * spec.tuning.find_k}{spec.tuning.k}",
        str(least) if least == most else f"{least}-{most}",
        "yes" if spec.log_measurements else "no",
    )


def _time(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S}"


def _label(text: str) -> str:
    return printable(text if len(text) <= _LABEL_SHOWN else f"{text[: _LABEL_SHOWN - 3]}...")
