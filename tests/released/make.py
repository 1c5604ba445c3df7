"""Makes the files in 0.1.0/ with the release itself: a broker, its gateway and three of its agents.

In a checkout of the release, with Mosquitto on PATH:  PYTHONPATH=$PWD python /path/to/make.py
The files stand for what users have stored. Add a folder for each release, and never make an old one again.
"""

import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

from gateway.local.process import python
from hil_tests.fleet import Fleet
from hil_tests.networks import EASY, write_network
from node_agent import __version__
from tests.support.tools import wait_for

SETTINGS = {
    "label": "Pump 2, north bearing",
    "broker": {"security": "open"},
    "dictionary": {"m": 24},
    "timing": {"period": 0.4, "deadline": 0.5},
    "log": {"path": "log.db", "measurements": True},
    "spool": {"flush_s": 0.1},
}
EXPORTS = {
    "results.csv": [],
    "summary.csv": ["--summary"],
    "rounds.csv": ["--rounds"],
    "measurements.csv": ["--measurements"],
    **{f"all.{form}": ["--rounds", "--measurements"] for form in ("jsonl", "npz", "mat")},
}


def run(fleet):
    """One node leaves, and then the gateway. The run stays open, and the others spool."""
    fleet.start().wait_frames(4)
    fleet.nodes["east"].stop()
    wait_for(lambda: any(frame["nodes"] == 2 for frame in fleet.frames()), "a frame without east")
    fleet.gateway.stop()
    north = fleet.nodes["north"]
    wait_for(lambda: sum(path.stat().st_size for path in north.state.rglob("*.spool")) > 1500, "a spool")
    north.stop()


def main():
    target = Path(__file__).with_name(__version__)
    target.mkdir()
    with tempfile.TemporaryDirectory() as folder:
        path = write_network(Path(folder), {"north": {}, "south": {}, "east": {}}, EASY, **SETTINGS)
        with closing(Fleet(path)) as fleet:
            run(fleet)
        shutil.copy(path, target)
        shutil.copytree(fleet.nodes["north"].state, target / "state", ignore=shutil.ignore_patterns("*lock"))
        with closing(sqlite3.connect(fleet.network.log_path)) as db:
            db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        shutil.copy(fleet.network.log_path, target)
        for name, options in EXPORTS.items():
            command = python("gateway", "export", fleet.network.log_path, "-o", target / name, *options)
            subprocess.run(command, check=True)


if __name__ == "__main__":
    main()
