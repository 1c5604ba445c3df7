"""Namespaces in which a process gets a bad network, a small disk, another boot or another date.

Each lives only as long as a process of the fleet, so nothing is left behind and the host is never touched.
"""

import math
import os
import shutil
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.tools import require

YEAR_S = 365 * 86400


def _unshare(*options):
    command = [require("unshare"), *options]
    if subprocess.run([*command, "true"], capture_output=True, check=False).returncode:
        pytest.skip(f"`unshare {' '.join(options)}` needs root")
    return command


def _hold(net, name, kind, script):
    """A new namespace, set up by a shell script. Returns the pid of its keeper."""
    keeper = net.spawn(name, [*_unshare(kind), "sh", "-ec", f"{script}; echo ready; exec sleep infinity"])
    keeper.wait_to_say("ready")
    return keeper.child.pid


def redirect(settings, old, new):
    """Change where one node looks for its broker."""
    text = settings.read_text()
    assert text.count(old) == 1
    settings.write_text(text.replace(old, new))


class Wires:
    """Puts a fleet on a loopback of its own, where each node reaches the broker at another address."""

    def __init__(self, net):
        self._nft = require("nft")
        pid = _hold(net, "wires", "--net", f"{require('ip')} link set lo up mtu 1500")
        self.wrapper = [require("nsenter"), f"--target={pid}", "--net"]
        self._addresses = {name: f"127.0.1.{number}" for number, name in enumerate(net.nodes, 1)}
        for name, node in net.nodes.items():
            redirect(node.settings, '"127.0.0.1"', f'"{self._addresses[name]}"')
        for process in (net.gateway, *net.nodes.values()):
            process.wrapper = self.wrapper

        listeners = [
            f"listener {net.broker.port} {host}" for host in ("127.0.0.1", *self._addresses.values())
        ]
        config = net.folder / "wired.conf"
        config.write_text(
            "\n".join([*listeners, "allow_anonymous true", "set_tcp_nodelay true", "user root\n"])
        )
        self.broker = net.spawn("broker", [*self.wrapper, require("mosquitto"), "-c", config])
        self.broker.wait_to_say("running")

    def drop(self, percent, names):
        """Of the packets to and from those nodes, and of no others."""
        hosts = ", ".join(self._addresses[name] for name in names)
        chance = f"numgen random mod 100 < {percent}" if percent < 100 else ""
        rules = "; ".join(f"ip {side} {{ {hosts} }} {chance} counter drop" for side in ("saddr", "daddr"))
        # On input, since a drop on output is an error that the sender sees.
        self._run(
            "flush ruleset",
            f"table ip faults {{ chain c {{ type filter hook input priority 0; {rules}; }}; }}",
        )

    def heal(self):
        """Returns how many packets were dropped."""
        words = self._run("list ruleset").split()
        self._run("flush ruleset")
        return sum(int(words[at + 1]) for at, word in enumerate(words) if word == "packets")

    def _run(self, *commands):
        command = [*self.wrapper, self._nft, "--file", "-"]
        return subprocess.check_output(command, input="\n".join(commands) + "\n", text=True)


class SlowLink:
    """Puts `relay.py` between some nodes and the broker. It needs no root."""

    def __init__(self, net, names, port, delay=0.0, jitter=0.0, rate=math.inf):
        for name in names:
            redirect(net.nodes[name].settings, f"port = {net.broker.port}", f"port = {port}")
        script = Path(__file__).with_name("relay.py")
        self._relay = net.spawn(
            "relay", [sys.executable, script, *map(str, (port, net.broker.port, delay, jitter, rate))]
        )
        self._relay.wait_to_say("ready")

    def cut(self):
        self._relay.kill()

    def mend(self):
        self._relay.start()


class SmallDisk:
    """A tmpfs over a folder, as one process sees it. The test sees it at `path`."""

    def __init__(self, net, process, folder, megabytes):
        folder.mkdir(exist_ok=True)
        pid = _hold(
            net, f"disk-{folder.name}", "--mount", f"mount -t tmpfs -o size={megabytes}m none '{folder}'"
        )
        process.wrapper = [require("nsenter"), f"--target={pid}", "--mount"]
        self.path = Path(f"/proc/{pid}/root{folder}")

    def fill(self):
        with (self.path / "ballast").open("ab", buffering=0) as file, suppress(OSError):
            while True:
                file.write(bytes(1 << 16))
        assert not shutil.disk_usage(self.path).free

    def free(self):
        (self.path / "ballast").unlink()


def reboot(node, wrapper=(), folder=None):
    """At its next start the agent finds another boot id, and a monotonic clock that has begun again."""
    boot = (folder or node.settings.parent) / "boot_id"
    boot.write_text(f"{uuid.uuid4()}\n")
    script = 'mount --bind "$0" /proc/sys/kernel/random/boot_id && exec "$@"'
    unshare = _unshare("--mount", "--time", f"--monotonic={1 - int(time.monotonic())}")
    node.wrapper = [*wrapper, *unshare, "sh", "-c", script, boot]


class WallClock:
    """The date of one process, through libfaketime. Its monotonic clock stays true, as on a board."""

    def __init__(self, net, process, years=0):
        library = Path(require("faketime")).parent.parent.glob("lib/*/faketime/libfaketimeMT.so.1")
        self._path = net.folder / f"clock-{uuid.uuid4().hex}"
        self.step(years)
        process.env = os.environ | {
            "LD_PRELOAD": str(next(library)),
            "FAKETIME_TIMESTAMP_FILE": str(self._path),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",  # It makes Python's threads starve each other.
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        }

    def step(self, years):
        """To that many years from the true date."""
        draft = self._path.with_suffix(".new")
        draft.write_text(f"{years * YEAR_S:+}\n")
        draft.replace(self._path)
