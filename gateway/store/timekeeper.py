"""Holds the machine's clock against the log, and decides which dates are to be trusted.

1. A new stretch begins with each boot, each step, and each change in what is known of the clock.
2. Stretches form a chain if it is known how far they are apart: by the machine's uptime, or across a reboot
   by nodes that stayed up.
3. A clock that differs from the last trusted stretch of its chain is in doubt. While it is behind, dates go
   on by the log's own time.
4. Doubt ends when the clock agrees with that stretch again, or when the kernel or the operator says that it
   is right. The chain's dates are then corrected.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from gateway.store.dating import Reading
from gateway.store.machine_clock import MachineClock
from gateway.store.redating import correct
from gateway.store.stretches import (
    PRESENT,
    Stretch,
    add_stretch,
    clock_problems,
    present_stretch,
    read_stretches,
)
from gateway.store.writer import LogWriter
from gateway.text import duration
from node_agent.errors import InputError

STEP_S = 5.0
"""A smaller difference may be delay on the way, and is followed in silence."""
_DRIFT = 1e-4
"""How fast two sound crystals can part."""
_ASK_S = 10.0
_GATHER_S = 15.0
"""By then every node that is up has been heard."""
_LAST_DATES = (
    f"SELECT coalesce(max(utc), 0) FROM clocks WHERE stretch = {PRESENT}",
    "SELECT utc FROM events WHERE frame IS NULL ORDER BY id DESC LIMIT 1",
    "SELECT iif(nodes > 2, utc, 0) FROM frames ORDER BY run DESC, frame DESC LIMIT 1",
)
"""None rests on one node's word."""


class _Witness(NamedTuple):
    chain: int
    origin: float
    """That chain's time, less our uptime."""


class Timekeeper:
    """Call it inside a transaction. What it concludes is in the log alone, so a rollback undoes it."""

    def __init__(self, log: LogWriter, clock: MachineClock | None = None) -> None:
        self.clock = clock or MachineClock()
        self._log, self._db, self._boot = log, log.db, self.clock.boot
        self._ask_at, self._gathered_at = -math.inf, math.inf
        self._witnesses: dict[str, _Witness | None] = {}
        self._uptime = self._utc = self._monotonic = 0.0

    def start(self) -> None:
        """Before anything is dated. This alone makes its own transaction."""
        with self._log.transaction():
            news = self.look({}) or clock_problems(self._db)
        self._log.news += [("clock", text) for text in news]

    def look(self, readings: Mapping[str, Reading]) -> list[str]:
        """Sets the writer's `to_utc`, and returns what is worth an event."""
        before = present_stretch(self._db)
        present = self._read_clock()
        stepped = present is not None and abs(self._step(present)) > STEP_S
        synchronized = None
        if present is None or stepped or (not present.sure and self._uptime >= self._ask_at):
            self._ask_at, synchronized = self._uptime + _ASK_S, self.clock.synchronized()
            present = self._read_clock()  # It may have been set just before that answer.
        news = []
        if present is None:
            present = self._start(before, unsynchronized=synchronized is False)
        elif abs(step := self._step(present)) > STEP_S:
            news.append(f"The gateway's clock has stepped {_way(step, 'forward', 'back')}.")
            present = self._judge(present, present)
        elif abs(step) > 0.01:
            self._db.execute("UPDATE stretches SET origin = origin + ? WHERE id = ?", (step, present.id))
        present = self._link(present, readings)
        if synchronized and not present.sure and not self._gainsaid(present):
            present = self._vouch(present, "kernel")
        self._log.to_utc = self._utc + present.lead - self._monotonic
        if before is None or before.id != present.id:
            news += clock_problems(self._db) or self._all_clear(before, present)
        return news

    def vouch(self) -> list[str]:
        """The operator says that this machine's clock is right."""
        if (present := self._read_clock()) is None:
            raise InputError(
                f"No gateway has written {self._log.path} since this machine booted, so its clock says "
                "nothing of those dates: start the gateway first, or say how wrong they are with --by."
            )
        return self._all_clear(present, self._vouch(present, "operator"))

    def _read_clock(self) -> Stretch | None:
        """Returns the present stretch, if that is of this boot."""
        clock = self.clock
        self._uptime, self._utc, self._monotonic = clock.uptime(), clock.utc(), clock.monotonic()
        present = present_stretch(self._db)
        if present and present.boot and not clock.knows_boot and abs(self._step(present)) <= STEP_S:
            self._boot = present.boot
        return present if present and present.boot == self._boot else None

    def _step(self, present: Stretch) -> float:
        return self._utc + present.lead - self._date(present)

    def _date(self, present: Stretch) -> float:
        return self._uptime + present.origin

    def _error(self, other: Stretch, present: Stretch) -> float:
        """How far the machine's clock is ahead of a stretch in the present chain."""
        return self._utc - self._date(present) + present.ahead - other.ahead

    def _agrees(self, other: Stretch, present: Stretch, since: float | None) -> bool:
        """But for the drift since that date of the other's."""
        error = self._error(other, present)
        return abs(error) <= STEP_S + (0 if since is None else _DRIFT * abs(self._utc - error - since))

    def _chain(self, present: Stretch) -> list[Stretch]:
        return read_stretches(self._db, "chain = ? AND heir IS NULL", present.chain)

    def _start(self, before: Stretch | None, *, unsynchronized: bool) -> Stretch:
        last = max((utc for query in _LAST_DATES for (utc,) in self._db.execute(query)), default=0.0)
        if before is None:
            add_stretch(self._db, id=0, until=last)
        else:
            self._db.execute("UPDATE stretches SET until = max(since, ?) WHERE id = ?", (last, before.id))
        lead, doubt = 0.0, None
        if last - self._utc > STEP_S:
            lead, doubt = last - self._utc, f"is at least {duration(last - self._utc)} behind the log"
        elif unsynchronized and (self.clock.forgets or read_stretches(self._db, "sure = 'kernel'")):
            doubt = "has not been synchronized since the machine booted"
        elif before and before.doubt:
            doubt = "was in doubt before the machine booted"
        return self._begin(before.id + 1 if before else 1, 0.0, lead, doubt=doubt)

    def _begin(self, chain: int, ahead: float, lead: float, **verdict: str | None) -> Stretch:
        date = self._utc + lead
        times = {"origin": date - self._uptime, "lead": lead, "ahead": ahead, "since": date}
        number = add_stretch(self._db, boot=self._boot, chain=chain, **times, **verdict)
        return read_stretches(self._db, "id = ?", number)[0]

    def _follow(self, present: Stretch, lead: float, **verdict: str | None) -> Stretch:
        self._db.execute("UPDATE stretches SET until = ? WHERE id = ?", (self._date(present), present.id))
        ahead = present.ahead + self._error(present, present) + lead
        return self._begin(present.chain, ahead, lead, **verdict)

    def _judge(self, present: Stretch, last: Stretch) -> Stretch:
        """Against the chain's last trusted stretch up to `last`, or else against `last` itself."""
        trusted = [each for each in self._chain(present) if not each.doubt and each.id <= last.id]
        other = trusted[-1] if trusted else last
        error = self._error(other, present)
        if not self._agrees(other, present, other.until):
            doubt = f"is {_way(error, 'ahead of', 'behind')} the time that the log has kept"
            return self._follow(present, max(0.0, -error), doubt=doubt)
        present = self._follow(present, 0.0, doubt=other.doubt)
        if trusted:
            self._inherit(present, [each for each in self._chain(present) if each.doubt])
        return present

    def _vouch(self, present: Stretch, who: str) -> Stretch:
        present = self._follow(present, 0.0, sure=who)
        self._correct_chain(present)
        return present

    def _correct_chain(self, present: Stretch) -> None:
        """A trusted stretch that drift explains was right when it began, and is left alone."""
        unsure = [each for each in self._chain(present) if each.id and not each.sure]
        self._inherit(present, [s for s in unsure if s.doubt or not self._agrees(s, present, s.since)])

    def _inherit(self, heir: Stretch, stretches: list[Stretch]) -> None:
        for each in stretches:
            correct(self._db, each.id, heir.ahead - each.ahead, heir.id)

    def _gainsaid(self, present: Stretch) -> bool:
        """Of two clocks that were both called right and differ, only the operator can choose."""
        for last in read_stretches(self._db, "sure NOT NULL")[-1:]:
            if last.sure == "kernel" and last.chain == present.chain:
                return not self._agrees(last, present, last.since)
            return last.sure == "kernel" and self._utc < (last.until or 0) - STEP_S
        return False

    def _link(self, present: Stretch, readings: Mapping[str, Reading]) -> Stretch:
        """Join this boot's chain to the one before, by the nodes that both have read."""
        for node in readings.keys() - self._witnesses.keys():
            self._witnesses[node] = self._witness(present, node, readings[node])
        found = sorted(each for each in self._witnesses.values() if each)
        if not found or any(each.boot != self._boot for each in self._chain(present)):
            return present
        self._gathered_at = min(self._gathered_at, self._uptime + _GATHER_S)
        chain, ours = found[-1].chain, present.origin - present.ahead
        origins = [each.origin for each in found if each.chain == chain]
        # The middle one. Of two in the middle, the one that asks less.
        middle = origins[(len(origins) - 1) // 2], origins[len(origins) // 2]
        origin = min(middle, key=lambda each: abs(each - ours))
        seconded = sum(abs(each - origin) <= STEP_S for each in origins) > 1
        earlier = read_stretches(self._db, "chain = ? AND heir IS NULL", chain)
        if not earlier or (not seconded and self._uptime < self._gathered_at):
            return present
        own = [each.id for each in self._chain(present)]
        query = "UPDATE stretches SET chain = ?, ahead = ahead + ? WHERE chain = ?"
        self._db.execute(query, (chain, ours - origin, present.chain))
        (present,) = read_stretches(self._db, "id = ?", present.id)
        if present.sure:
            self._correct_chain(present)
            return present
        present = self._judge(present, earlier[-1])
        self._inherit(present, [each for each in self._chain(present) if each.id in own and not each.sure])
        return present

    def _witness(self, present: Stretch, node: str, reading: Reading) -> _Witness | None:
        row = self._db.execute(
            "SELECT chain, utc - ahead - monotonic FROM clocks JOIN stretches ON id = stretch"
            " WHERE node = ? AND clocks.boot = ? AND monotonic <= ? AND chain NOT IN (?, -1)"
            " ORDER BY monotonic DESC LIMIT 1",
            (node, reading.boot, reading.theirs, present.chain),
        ).fetchone()
        if row is None or not 0 <= row[1] + reading.theirs < 2**35:
            return None
        return _Witness(row[0], row[1] + reading.theirs - (reading.ours + self._uptime - self._monotonic))

    def _all_clear(self, before: Stretch | None, present: Stretch) -> list[str]:
        moved = [s for s in read_stretches(self._db, "heir = ?", present.id) if abs(s.error) > STEP_S]
        if not moved and not (before and before.doubt):
            return []
        why = {"kernel": "is synchronized", "operator": "is right, says `copursuit log redate`"}
        text = f"The gateway's clock {why.get(present.sure or '', 'agrees with the log again')}."
        if moved:
            error = max((each.error for each in moved), key=abs)
            text += f" The dates that it got wrong move by up to {_way(error, 'forward', 'back')}."
        return [text]


def _way(seconds: float, forward: str, back: str) -> str:
    return f"{duration(abs(seconds))} {forward if seconds > 0 else back}"
