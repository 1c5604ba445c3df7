"""`make soak`: a network that tracks tones, under one random fault after another. Exits with 1 on a miss.

Memory can only grow in a process that lives long. So half of the nodes are never restarted, and the gateway
only during the warm-up; they meet every other fault.
"""

import argparse
import json
import math
import random
import shutil
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from statistics import median
from subprocess import TimeoutExpired

import psutil
import pytest

from benchmarks.figures import Figure
from benchmarks.soak_faults import Fault, Faults
from hil_tests.fleet import Fleet
from hil_tests.networks import EASY, write_network
from hil_tests.promises import assert_nothing_lost, latest, lives, logged, rows_of, verbose
from hil_tests.rogue import FALSE_FRAME
from node_agent.errors import CopursuitError
from tests.support.tools import wait_for

_HZ = [51.7, 333.9]
_BIN_HZ = EASY["signal"]["rate"] / EASY["signal"]["window"]
_SETTINGS = {
    "pursuit": {"algorithm": "gridless", "track": True, "k": len(_HZ)},
    "sensor": {"hz": _HZ},
    "spool": {"flush_s": 1.0},
    "log": {"path": "logs/test.db"},
}
_WHOLE = """SELECT frame FROM frames WHERE run = (SELECT max(id) FROM runs) AND frame > ?
AND nodes = ? AND agreement = 1 AND warnings = '[]' LIMIT 1"""
_WARM_UP = 0.3
_FAULT_S = (0.2, 15.0)
"""From well under a deadline to well over a keepalive."""
_CALM_S = (1.0, 8.0)


class Soak:
    def __init__(self, net: Fleet, seed: int) -> None:
        self._net, self._chance = net, random.Random(seed)
        self._faults = Faults(net, self._chance, [hz / _BIN_HZ for hz in _HZ])
        self._met: Counter[str] = Counter()
        self._stuck: list[str] = []
        self._archived: dict[Path, set[tuple[str, int]]] = {}
        self._samples: dict[str, list[tuple[int, int]]] = defaultdict(list)
        """By process: its resident bytes and its open files, after each fault."""

    def run(self, frames: int, seconds: float) -> None:
        """Until either is reached."""
        net, chance, began = self._net, self._chance, time.monotonic()
        for process in (net.gateway, *net.nodes.values()):
            process.start()
        net.wait_whole()
        while (share := max((done := self._frames()) / frames, (time.monotonic() - began) / seconds)) < 1:
            faults, length = self._draw(early=share < _WARM_UP / 2), chance.uniform(*_FAULT_S)
            what = f"{done} frames: {' and '.join(faults)}, {length:.1f} s"
            print(f"{time.monotonic() - began:.0f} s, {what}", file=sys.stderr, flush=True)
            self._met.update(faults.keys())
            with ExitStack() as remedies:
                for fault in faults.values():
                    remedies.enter_context(fault())
                time.sleep(length)
            self._recover(what)
            time.sleep(chance.uniform(*_CALM_S))
            self._faults.import_strays()
            if share > _WARM_UP:
                self._sample()

    def figures(self) -> Iterator[Figure]:
        net = self._net
        yield Figure("Frames", f"seen through {dict(self._met)}", self._frames(), "")
        yield Figure(
            "Faults that it did not recover from", "; ".join(self._stuck), len(self._stuck), "", at_most=0
        )
        crashes = sum(output.count("Traceback") for output in net.outputs().values())
        yield Figure("Crashes", "", crashes, "", at_most=0)
        yield from self._growth("An agent", self._faults.lasting)
        yield from self._growth("The gateway", ["gateway"])
        yield from self._verdicts()
        yield self._losses()

    def _draw(self, early: bool) -> dict[str, Fault]:
        """One or two, of different parts. Within a part the rarest comes first, so that each is met."""
        faults, chance = self._faults, self._chance

        def rarest(part: dict[str, Fault]) -> tuple[str, Fault]:
            return min(part.items(), key=lambda fault: (self._met[fault[0]], chance.random()))

        parts = [faults.of_nodes, faults.of_links, faults.of_the_gateway]
        owed = not all(self._met[name] for name in faults.restarts)
        if owed or (early and chance.random() < 0.5):  # A restart needs the broker as it finds it.
            return dict(map(rarest, [faults.restarts, faults.of_nodes][: chance.choice((1, 1, 2))]))
        return dict(map(rarest, chance.sample(parts, chance.choice((1, 2)))))

    def _recover(self, what: str) -> None:
        net = self._net

        def joined() -> bool:
            runs = net.query("SELECT token FROM runs ORDER BY id DESC LIMIT 1")
            return bool(runs) and {latest(node)[0] for node in net.nodes.values()} == {runs[0]["token"]}

        try:
            wait_for(joined, "every node to be in the gateway's run")
            after = max(latest(node)[1] for node in net.nodes.values())
            wait_for(lambda: net.query(_WHOLE, after, len(net.nodes)), "a frame with every node in agreement")
        except pytest.fail.Exception as error:
            self._stuck.append(f"{what}: {error}")
            print(self._stuck[-1], file=sys.stderr, flush=True)
        for name, process in {"the gateway": net.gateway, **net.nodes}.items():
            assert process.running, f"{name} has ended by itself"

    def _losses(self) -> Figure:
        net, archives = self._net, self._faults.archives()
        for node in net.nodes.values():
            node.stop()
            node.start()  # So that every result made until now is owed.
        assert_nothing_lost(net, self._faults.on_cards, archives=archives)
        histories = {name: lives(node)[:-1] for name, node in net.nodes.items()}
        results = {(name, result) for name, past in histories.items() for life, _ in past for result in life}
        stored = {(name, result) for name in net.nodes for result in logged(net, name, archives)}
        kills = sum(killed for past in histories.values() for _, killed in past)
        detail = f"in {kills} kills; the other {len(stored & results)} are in the {len(archives) + 1} logs"
        # Twice the usual, since a node that is catching up makes results faster.
        limit = 2 * kills * net.network.file.spool.flush_s / net.network.period
        return Figure("Results killed before their flush", detail, len(results - stored), "", at_most=limit)

    def _verdicts(self) -> Iterator[Figure]:
        """What the logs say of the frames. A frame that is in two logs is judged in each."""
        sql = "SELECT frame, tones, warnings FROM frames"
        logs = [*self._faults.archives(), self._net.network.log_path]
        frames = [
            (n, json.loads(tones), json.loads(said)) for log in logs for n, tones, said in rows_of(log, sql)
        ]
        quiet = [tones for _, tones, warnings in frames if not warnings]
        # Agents that lack the CPU for the period drift apart, and then their frames prove little.
        yield Figure("Frames without a warning", "", 100 * len(quiet) / len(frames), "%", at_least=20)
        wrong = sum(not _are_true(sorted(tone[0] for tone in tones)) for tones in quiet)
        yield Figure("Wrong frames without a warning", f"of {len(quiet)} without one", wrong, "", at_most=0)
        false = sum(number >= FALSE_FRAME for number, _, _ in frames)
        yield Figure("Frames made of a false number", "", false, "", at_most=0)
        named = [text for _, _, warnings in frames for text in warnings if text.startswith("distrusted")]
        blamed = sum(
            any(name in text.replace(",", " ").split() for name in self._faults.lasting) for text in named
        )
        yield Figure("Frames that name a liar", "", len(named) - blamed, "", at_least=self._met["lie"] > 0)
        yield Figure("Frames that distrust a node that never lied", "", blamed, "", at_most=0)

    def _frames(self) -> int:
        sql = "SELECT token, frame FROM frames JOIN runs ON run = id"
        for log in set(self._faults.archives()) - set(self._archived):
            self._archived[log] = set(rows_of(log, sql))
        return len(set(rows_of(self._net.network.log_path, sql)).union(*self._archived.values()))

    def _sample(self) -> None:
        for name in ("gateway", *self._faults.lasting):
            process = psutil.Process(self._net.nodes.get(name, self._net.gateway).child.pid)
            self._samples[name].append((process.memory_info().rss, process.num_fds()))

    def _growth(self, what: str, names: list[str]) -> Iterator[Figure]:
        """From the first third of the samples to the last, in the process that grew most."""
        for column, (measure, unit, scale, limit) in enumerate(
            (("memory", "MB", 2**20, 2), ("open files", "files", 1, 0))
        ):
            ends = []
            for name in names:
                values = [sample[column] / scale for sample in self._samples[name]]
                assert values, "the run was too short to measure growth"
                third = max(1, len(values) // 3)
                ends.append((median(values[:third]), median(values[-third:])))
            first, last = max(ends, key=lambda end: end[1] - end[0])
            yield Figure(
                f"{what}: growth of {measure}",
                f"{first:.1f} to {last:.1f}",
                last - first,
                unit,
                at_most=limit,
            )


def _are_true(found: list[float]) -> bool:
    return len(found) == len(_HZ) and all(abs(a - b) < _BIN_HZ / 2 for a, b in zip(found, _HZ, strict=True))


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=100_000, help="at least 2000; default: %(default)s")
    parser.add_argument("--minutes", type=float, default=math.inf, help="end then, with the frames so far")
    parser.add_argument("--nodes", type=int, default=3, help="at least 3; default: %(default)s")
    parser.add_argument("--period", type=float, default=0.04, help="in seconds; default: %(default)s")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.frames < 2000 or options.minutes < 1:
        parser.error("give at least 2000 frames and a minute, to leave something after the warm-up")
    if options.nodes < 3:
        parser.error("--nodes must be at least 3, for a liar to be outvoted")
    folder = Path(tempfile.mkdtemp(prefix="copursuit-soak-"))
    print(f"The logs are in {folder}, and stay there unless all goes well.", file=sys.stderr)
    timing, met = {"period": options.period, "deadline": None}, True
    try:
        path = write_network(folder, options.nodes, EASY, timing=timing, **_SETTINGS)
        with closing(verbose(Fleet(path))) as net:
            soak = Soak(net, options.seed)
            soak.run(options.frames, 60 * options.minutes)
            for figure in soak.figures():
                print(figure, flush=True)
                met &= figure.met
    except (
        AssertionError,
        CopursuitError,
        TimeoutExpired,
        pytest.skip.Exception,
        pytest.fail.Exception,
    ) as error:
        sys.exit(f"Error: {str(error).rstrip('.')}.")
    if met:
        shutil.rmtree(folder)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
