"""What the soak does to a network. Each fault is a context, which mends it on the way out."""

import json
import random
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path

from gateway.local.process import python
from hil_tests import relay, rogue
from hil_tests.fleet import Fleet, Process
from hil_tests.promises import rows_of, spooled
from hil_tests.sandbox import YEAR_S, WallClock, Wires, reboot, redirect
from tests.support.cli import copursuit
from tests.support.tools import wait_for

Fault = Callable[[], AbstractContextManager[None]]

_COMMAND_S = 120
_LINK_DELAY_S = 0.35
_CLOCK_ERRORS_S = (-YEAR_S, -3 * 86400, -90, 90, 3 * 86400)


class Faults:
    """`tones` are the true frequencies in bins."""

    def __init__(self, net: Fleet, chance: random.Random, tones: list[float]) -> None:
        self._net, self._chance, self._wires = net, chance, Wires(net)
        self._clock = WallClock(net, net.gateway)
        self._log, self._moves = net.network.log_path, 0
        self.mortal, self.lasting = list(net.nodes)[::2], list(net.nodes)[1::2]
        self.on_cards: dict[str, set[tuple[str, int]]] = defaultdict(set)

        self._slow_port = net.broker.port ^ 1  # The namespace has no other listener.
        ports = map(str, (self._slow_port, net.broker.port, _LINK_DELAY_S, 0))
        net.spawn("relay", [*self._wires.wrapper, sys.executable, relay.__file__, *ports]).wait_to_say(
            "ready"
        )

        self.of_nodes: dict[str, Fault] = {
            "kill nodes": self._kill_nodes,
            "reboot a node": self._reboot,
            "freeze a node": lambda: _frozen(chance.choice(list(net.nodes.values()))),
            "slow a link": self._slow_link,
            "never settle": partial(self._rogue, "stalls", tones),
            "lie": partial(self._rogue, "lies", [place + 11 for place in tones]),
            "false frames in votes": partial(self._rogue, "miscounts_votes", tones),
            "false frames in results": partial(self._rogue, "miscounts_results", tones),
        }
        self.of_links: dict[str, Fault] = {
            "kill the broker": partial(_killed, self._wires.broker),
            "freeze the broker": partial(_frozen, self._wires.broker),
            "lose packets": lambda: self._dropping(20, list(net.nodes)),
            "part the network": lambda: self._dropping(100, self._some(list(net.nodes))),
        }
        self.of_the_gateway: dict[str, Fault] = {
            "freeze the gateway": partial(_frozen, net.gateway),
            "move the log": partial(self._replaced, self._move),
            "delete the log": partial(self._replaced, self._delete),
            "rotate the log": partial(self._replaced, lambda: _log_command("rotate", self._log)),
            "back up the log": self._backed_up,
            "step the clock": self._wrong_clock,
        }
        self.restarts: dict[str, Fault] = {
            "kill the gateway": partial(_killed, net.gateway),
            "start before the broker": self._before_the_broker,
            "start with a wrong clock": self._booted_wrong,
            "make strays": self._strays,
        }

    def archives(self) -> list[Path]:
        """Every log of the run but the gateway's present one."""
        return sorted(set(self._log.parent.glob("*.db")) - {self._log})

    def import_strays(self) -> None:
        """Each into a log that has its run. The command fails while a source has strays of another."""
        logs = [*self.archives(), self._log]
        for source in logs:
            for target in logs:
                if target != source and rows_of(source, "SELECT node FROM strays LIMIT 1"):
                    copursuit("log", "import", target, source, timeout=_COMMAND_S)

    def _some(self, names: list[str]) -> list[str]:
        return self._chance.sample(names, self._chance.randint(1, (len(names) + 1) // 2))

    @contextmanager
    def _kill_nodes(self) -> Iterator[None]:
        with ExitStack() as remedies:
            for name in self._some(self.mortal):
                remedies.enter_context(_killed(self._net.nodes[name]))
                self.on_cards[name] |= spooled(self._net.nodes[name])
            yield

    @contextmanager
    def _reboot(self) -> Iterator[None]:
        node = self._net.nodes[self._chance.choice(self.mortal)]
        node.stop()
        reboot(node, self._wires.wrapper)
        yield
        node.start()

    @contextmanager
    def _slow_link(self) -> Iterator[None]:
        name = self._chance.choice(self.mortal)
        node = self._net.nodes[name]
        settings = node.settings.read_text()
        redirect(node.settings, f'"127.0.1.{list(self._net.nodes).index(name) + 1}"', f'"{relay.HOST}"')
        redirect(node.settings, f"port = {self._net.broker.port}", f"port = {self._slow_port}")
        _restart(node)
        yield
        node.settings.write_text(settings)
        _restart(node)

    @contextmanager
    def _rogue(self, vice: str, claim: list[float]) -> Iterator[None]:
        node = self._net.nodes[self._chance.choice(self.mortal)]
        honest = node.command
        arguments = honest[len(python("node_agent")) :]
        node.command = [sys.executable, "-m", rogue.__name__, vice, json.dumps(claim), *arguments]
        _restart(node)
        yield
        node.command = honest
        _restart(node)

    @contextmanager
    def _dropping(self, percent: int, names: list[str]) -> Iterator[None]:
        self._wires.drop(percent, names)
        yield
        self._wires.heal()

    def _move(self) -> None:
        self._moves += 1
        self._log.rename(self._log.with_name(f"moved-{self._moves}.db"))

    def _delete(self) -> None:
        for file in list(self._log.parent.glob(f"{self._log.name}*")):
            file.unlink(missing_ok=True)

    @contextmanager
    def _replaced(self, tidy: Callable[[], object]) -> Iterator[None]:
        count = len(self.archives())
        tidy()
        yield
        wait_for(lambda: len(self.archives()) > count and self._log.exists(), "the old log and a new one")

    @contextmanager
    def _backed_up(self) -> Iterator[None]:
        copy, results = self._net.folder / "backup.db", "SELECT run, frame, node FROM results"
        before = set(rows_of(self._log, results))
        _log_command("backup", self._log, copy)
        assert rows_of(copy, "PRAGMA integrity_check") == [("ok",)], "a backup is damaged"
        assert before <= set(rows_of(copy, results)), "a backup lacks results"
        for file in list(copy.parent.glob(f"{copy.name}*")):
            file.unlink()
        yield

    @contextmanager
    def _wrong_clock(self) -> Iterator[None]:
        self._clock.step(self._chance.choice(_CLOCK_ERRORS_S) / YEAR_S)
        yield
        self._clock.step(0)

    @contextmanager
    def _booted_wrong(self) -> Iterator[None]:
        self._net.gateway.stop()
        with self._wrong_clock():
            self._net.gateway.start()
            yield

    @contextmanager
    def _before_the_broker(self) -> Iterator[None]:
        self._net.gateway.stop()
        with _killed(self._wires.broker):
            _start(self._net.gateway, "Waiting for the broker")
            yield

    @contextmanager
    def _strays(self) -> Iterator[None]:
        self._net.gateway.stop()
        yield
        self._move()
        self._net.gateway.start()
        wait_for(lambda: self._net.query("SELECT node FROM strays LIMIT 1"), "strays")


@contextmanager
def _killed(process: Process) -> Iterator[None]:
    process.kill()
    yield
    process.start()


@contextmanager
def _frozen(process: Process) -> Iterator[None]:
    process.freeze()
    yield
    process.thaw()


def _start(process: Process, words: str) -> None:
    """Returns when it has said them anew."""
    said = len(process.output)
    process.start()
    wait_for(lambda: words in process.output[said:], f"a process to say {words!r}")


def _restart(node: Process) -> None:
    node.stop()
    _start(node, "Result ")


def _log_command(*arguments: str | Path) -> None:
    ran = copursuit("log", *arguments, timeout=_COMMAND_S)
    assert ran.code == 0, f"`log {arguments[0]}` said: {ran.err}"
