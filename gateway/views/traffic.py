"""What a run moves on the wire: the nodes' own count where the log has it, and otherwise an estimate."""

from statistics import fmean

from gateway.lab import wire
from gateway.store.present import read_present
from gateway.store.reader import LogReader, Run

_FRAMES = 1000
"""An estimate is from so many of the last."""


def read_traffic(log: LogReader, run: Run) -> wire.Traffic | None:
    """None before the first frame. The log keeps only each node's last count, so older runs have none."""
    sightings = read_present(log).sightings.values()
    if counts := [each.moved for each in sightings if each.moved and each.status.run == run.token]:
        return wire.measured(run.spec, fmean(count.bytes for count in counts), tls=counts[0].tls)
    last = f"SELECT bytes, rounds FROM frames WHERE run = ? ORDER BY frame DESC LIMIT {_FRAMES}"
    payload, rounds = log.db.execute(f"SELECT avg(bytes), avg(rounds) FROM ({last})", (run.id,)).fetchone()
    return None if payload is None else wire.estimated(run.spec, payload, rounds)
