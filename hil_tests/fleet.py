"""A network under test: a broker, the gateway and the agents, each a real process that a test can hurt."""

import json
import signal
import sqlite3
from contextlib import closing

import tomlkit

from gateway.local.broker import LocalBroker
from gateway.local.process import Child, end, python
from gateway.network.config import load_network
from gateway.security.mosquitto import write_broker_files
from gateway.security.node_files import write_node_files
from hil_tests.networks import merged
from node_agent.sensors import sensor_settings
from tests.support.tools import wait_for

_LISTS = (
    "tones",
    "support",
    "amplitudes",
    "missing",
    "warnings",
    "flags",
    "vote",
    "waiting",
    "status",
    "counters",
)


class Process:
    """One program, through all its restarts. `wrapper` goes before its command, as `ip netns exec` does."""

    def __init__(self, command, output):
        self.command, self.wrapper, self.env = command, [], None
        self.child = None
        self._output = output

    @property
    def running(self):
        return self.child is not None and self.child.poll() is None

    @property
    def output(self):
        return self._output.read_text(errors="replace") if self._output.exists() else ""

    def start(self, *arguments):
        assert not self.running
        self.child = Child([*self.wrapper, *self.command, *arguments], self._output, self.env)

    def stop(self):
        """With SIGTERM. Returns the exit code."""
        end([self.child])
        return self.child.returncode

    def kill(self):
        self.child.kill()
        self.child.wait()

    def freeze(self):
        self.child.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.child.send_signal(signal.SIGCONT)

    def wait(self):
        """For it to end by itself. Returns the exit code."""
        wait_for(lambda: not self.running, f"{self._output.stem} to end", seconds=150)
        return self.child.returncode

    def wait_to_say(self, text):
        wait_for(lambda: text in self.output, f"{self._output.stem} to say {text!r}")


class LocalNode(Process):
    def __init__(self, settings, output):
        super().__init__(python("node_agent", "--config", settings), output)
        self.settings = settings
        self.state = settings.with_name("state")


class Fleet:
    """The network of one network.toml. Nothing runs until it is started."""

    def __init__(self, path):
        self.path, self.folder = path, path.parent
        self.network = load_network(path)
        private = self.network.access.security == "private"
        config = write_broker_files(self.network, self.folder / "broker") if private else None
        self.broker = LocalBroker(self.folder, self.network.broker().port, config)
        self.gateway = Process(python("gateway", "gateway", path, "--quiet"), self.folder / "gateway.log")
        self.nodes = {
            name: LocalNode(settings, self.folder / f"{name}.log")
            for name, settings in write_node_files(self.network, self.folder / "nodes").items()
        }
        self._others = []

    def start(self, without=()):
        self.broker.start()
        self.gateway.start()
        for name, node in self.nodes.items():
            if name not in without:
                node.start()
        return self

    def run(self):
        """A run with a set number of frames, to its end."""
        self.start()
        assert self.gateway.wait() == 0, self.gateway.output
        return self

    def spawn(self, name, command):
        """Start one more process, which ends with the fleet."""
        process = Process(command, self.folder / f"{name}.log")
        self._others.append(process)
        process.start()
        return process

    def edit(self, **sections):
        """Change network.toml. The gateway reads it when it next starts."""
        self.path.write_text(tomlkit.dumps(merged(tomlkit.loads(self.path.read_text()).unwrap(), sections)))
        self.network = load_network(self.path)

    def close(self):
        processes = (self.gateway, *self.nodes.values(), *self._others)
        end(process.child for process in processes if process.child)
        self.broker.stop()

    def outputs(self):
        """What each process has printed."""
        return {path.stem: path.read_text(errors="replace") for path in sorted(self.folder.glob("*.log"))}

    def query(self, sql, *values):
        """Rows of the log as dicts, with their JSON parsed. Empty before the gateway has made it."""
        try:
            with closing(sqlite3.connect(f"{self.network.log_path.as_uri()}?mode=ro", uri=True)) as db:
                db.row_factory = sqlite3.Row
                rows = db.execute(sql, values).fetchall()
        except sqlite3.OperationalError as error:
            if not any(words in str(error) for words in ("unable to open", "no such table", "locked")):
                raise
            return []
        return [{key: _parsed(key, row[key]) for key in row.keys()} for row in rows]  # noqa: SIM118

    def frames(self, after=-1):
        """The settled frames of the latest run."""
        latest = "run = (SELECT max(id) FROM runs)"
        return self.query(f"SELECT * FROM frames WHERE {latest} AND frame > ? ORDER BY frame", after)

    def results(self, node=None):
        """Of the latest run, at one node or at all."""
        latest = "run = (SELECT max(id) FROM runs)"
        return self.query(
            f"SELECT * FROM results WHERE {latest} AND node = coalesce(?, node) ORDER BY frame, node", node
        )

    def last_frame(self):
        """The highest frame that any node has reported in the latest run, or -1."""
        rows = self.query("SELECT max(frame) AS frame FROM results WHERE run = (SELECT max(id) FROM runs)")
        return rows[0]["frame"] if rows and rows[0]["frame"] is not None else -1

    def status(self, name):
        """The last status of a node that the gateway has logged."""
        return next((row["status"] for row in self.query("SELECT * FROM nodes WHERE name = ?", name)), {})

    def wait_frames(self, count, after=-1):
        return wait_for(lambda: (found := self.frames(after))[count - 1 :] and found, f"{count} frames")

    def wait_whole(self, after=-1):
        """The first frame after that one in which every node took part, missed nobody, and agreed."""

        def whole():
            everyone = (frame for frame in self.frames(after) if frame["nodes"] == len(self.nodes))
            return next((f for f in everyone if not f["missing"] and f["agreement"] == 1), None)

        return wait_for(whole, f"a frame after {after} with every node in agreement")

    def truth(self, frame):
        """The support that the simulated sensors planted."""
        table, network = next(iter(self.network.sensors.values())), self.network
        settings = sensor_settings(table, "sensor")
        if table["kind"] == "planted":
            return settings.support_at(frame, network.basis.atoms)
        return sorted(round(hz * network.basis.window / network.rate) for hz in settings.hz_at(frame))


def _parsed(column, value):
    return json.loads(value) if column in _LISTS and isinstance(value, str) else value
