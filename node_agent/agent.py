"""The agent's one loop: it joins the link, the sensor, the run and the spool."""

import logging
import math
import secrets
import time
from collections import Counter

from node_agent import __version__
from node_agent.errors import CopursuitError, MalformedError, VersionError
from node_agent.host import Supervisor, boot_id
from node_agent.mqtt.link import Delivery, Link
from node_agent.protocol import capture
from node_agent.protocol.condensed import encode_batch
from node_agent.protocol.control import Ack, Batch, Chunk, Config, Status, decode, encode
from node_agent.protocol.features import SPOKEN
from node_agent.protocol.results import Result, encode_result
from node_agent.protocol.schema import MAX_TEXT
from node_agent.protocol.topics import TO_NODE, Channel, Topics
from node_agent.protocol.votes import MAX_FRAME
from node_agent.pursuit.steps import Scope
from node_agent.running.assignment import Assignment
from node_agent.running.beacon import Beacon
from node_agent.running.courier import Courier
from node_agent.running.runner import Outlets, Runner
from node_agent.running.tap import Tap
from node_agent.running.thrift import KEEPALIVE_S
from node_agent.sensing import Sensing
from node_agent.sensors import open_sensor
from node_agent.settings import Settings
from node_agent.storage.bookmark import Bookmark, load_bookmark
from node_agent.storage.files import lock
from node_agent.storage.spool import Spool

log = logging.getLogger(__name__)

_REVIEW_S = 0.25
"""How often the sensor is pumped unasked, and problems are looked for."""


class Agent:
    def __init__(self, settings: Settings) -> None:
        settings.state.mkdir(parents=True, exist_ok=True)
        self._lock = lock(settings.state / "agent.lock")
        if self._lock is None:
            raise CopursuitError(f"Another agent is using {settings.state}: stop it, or use another folder.")
        self._settings = settings
        self._boot, self._instance, self._started = boot_id(), secrets.token_hex(4), time.monotonic()
        self._counters: Counter[str] = Counter()
        self._topics = Topics(settings.network)
        self._own = {channel.value: self._topics.of(channel, settings.name) for channel in Channel}

        will = self._own[Channel.STATUS], encode(Status("offline", self._instance, __version__))
        self._link = Link(settings.broker, settings.name, will)
        self._beacon = Beacon(self._link, self._own[Channel.STATUS], self._instance, self._status)
        max_bytes = int(settings.spool.max_mb * 2**20)
        self._spool = Spool(settings.state / "spool", max_bytes, settings.spool.flush_s, self._counters)
        self._courier = Courier(
            self._spool,
            self._boot,
            lambda batch: self._link.publish(self._own[Channel.RESULT], batch),
            lambda: self._link.bytes_sent,
        )
        self._courier.encode = self._encode_batch
        self._sensor = open_sensor(
            settings.sensor, settings.name, settings.path.parent, f"{settings.path}: sensor"
        )
        self._tap = Tap(settings.capture, lambda piece: self._link.publish(self._own[Channel.RAW], piece))
        self._supervisor = Supervisor()

        self._assignment: Assignment | None = None
        self._version_problem: str | None = None
        self._announced: tuple[object, ...] = ()
        self._logged: set[str] = set()
        self._connections = 0
        self._stopping = False

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._stopping = True
        self._link.wake()

    def run(self) -> None:
        log.info("Starting as %s, release %s.", self._settings.name, __version__)
        try:
            self._take_up_bookmark()
            self._supervisor.notify("READY=1")
            self._loop()
            self._link.publish(
                self._own[Channel.STATUS],
                encode(self._status(time.monotonic())._replace(state="offline")),
                retain=True,
            )
        finally:
            self._supervisor.notify("STOPPING=1")
            if self._assignment:
                self._assignment.hand_in()
            self._spool.flush(time.monotonic())
            self._sensor.close()
            self._link.close()
        log.info("Stopped.")

    def _loop(self) -> None:
        link, sensor = self._link, self._sensor
        wake_at = review_at = 0.0
        while not self._stopping:
            deliveries, sensor_readable = link.wait(wake_at - time.monotonic(), sensor.fileno())
            now = time.monotonic()
            for delivery in deliveries:
                self._receive(delivery, now)
            if sensor_readable or now >= review_at:
                sensor.pump(now)
            # Not `ready`: one subscription under way is no reason to give up on every neighbor.
            wake_at = self._assignment.step(now, link.connected) if self._assignment else math.inf
            if now >= review_at or self._headline() != self._announced:
                review_at = now + _REVIEW_S
                self._review(now)
            send_at = self._courier.step(now, self._beacon.owns_name(now))
            wake_at = min(wake_at, review_at, send_at, self._beacon.step(now), self._tap.step(now))

    def _receive(self, delivery: Delivery, now: float) -> None:
        channel, sender = self._topics.split(delivery.topic)
        if delivery.retained and channel != Channel.STATUS:
            return  # Nothing that a node acts on keeps: it may be from any time.
        if channel in (Channel.HOOD, Channel.ALL):
            if self._assignment and self._assignment.runner:
                self._assignment.runner.receive(sender, delivery.payload, now)
            return
        try:
            self._obey(channel, delivery, now)
        except VersionError as error:
            self._counters["other-version"] += 1
            if not delivery.retained:  # That may be our own, from before an upgrade.
                self._version_problem = f"{delivery.topic} carries {error}: run the same release everywhere."
        except MalformedError as error:
            self._counters["malformed"] += 1
            log.debug("Dropped a message on %s: %s", delivery.topic, error)

    def _obey(self, channel: str, delivery: Delivery, now: float) -> None:
        payload = delivery.payload
        if channel == Channel.ACK:
            self._courier.acknowledged(decode(Ack, payload).digest, now)
        elif channel == Channel.ASK:
            assignment = self._assignment
            runner = assignment.runner if assignment and assignment.state == "running" else None
            self._tap.ask(capture.decode(capture.Ask, payload), runner.clock if runner else None, now)
        elif channel == Channel.STATUS:
            self._beacon.hear(decode(Status, payload), now, retained=delivery.retained)
        elif channel == Channel.CONFIG:
            self._assign(decode(Config, payload), None, now)
            self._version_problem = None
            self._courier.hurry()
            self._beacon.soon()
        elif (
            channel == Channel.CHUNK
            and self._assignment
            and self._assignment.add(decode(Chunk, payload), now)
        ):
            self._beacon.soon()

    def _take_up_bookmark(self) -> None:
        if (bookmark := load_bookmark(self._settings.state)) is not None:
            try:
                self._assign(decode(Config, bookmark.config), bookmark, time.monotonic())
            except MalformedError as error:
                log.warning("Cannot take up the last run (%s); waiting for the gateway.", error)

    def _assign(self, config: Config, bookmark: Bookmark | None, now: float) -> None:
        if self._assignment is not None and self._assignment.config.run == config.run:
            self._assignment.update(config, now)
            return
        if self._assignment:
            self._assignment.hand_in()
        self._link.keep_alive(KEEPALIVE_S if config.thrifty else None)
        self._assignment = None  # Frees the old dictionary before the new one is read.
        self._assignment = Assignment(config, self._settings.state, self._boot, self._runner, bookmark, now)

    def _runner(self, config: Config, sensing: Sensing) -> Runner:
        outlets = Outlets(self._publish_vote, self._report, self._counters, self._tap.offer)
        return Runner(self._settings.name, self._boot, config, sensing, self._sensor, outlets)

    def _publish_vote(self, scope: Scope, payload: bytes) -> bool:
        return self._link.publish(self._own[scope], payload)

    def _report(self, result: Result) -> None:
        log.debug("Result %d of run %s: %s", result.frame, result.run, result.support)
        self._spool.add(encode_result(result), time.monotonic())

    def _encode_batch(self, batch: Batch) -> bytes:
        config = self._assignment.config if self._assignment else None
        return encode_batch(batch, config.run, config.rate) if config and config.brief else encode(batch)

    def _headline(self) -> tuple[object, ...]:
        """What cannot wait for the next review."""
        assignment = self._assignment
        if assignment is None:
            return "waiting", "", self._link.connections
        state = assignment.state
        drained = state == "finished" and not self._spool.size
        return state, assignment.config.run, self._link.connections, drained, self._counters["floods"]

    def _review(self, now: float) -> None:
        """Bring the subscriptions, the status and the log up to date."""
        self._supervisor.feed(now)
        runner = self._assignment.runner if self._assignment else None
        topics = [self._own[channel] for channel in (Channel.STATUS, *TO_NODE)]
        if runner is not None:
            runner.peers.unmute(now)
            topics += [self._topics.of(*source) for source in runner.sources()]
        self._link.listen(topics, optional=[self._own[Channel.ASK]])

        if self._connections != self._link.connections:
            self._connections = self._link.connections
            log.info("Connected to the broker at %s.", self._link.broker)
            self._courier.hurry()
        headline, problems = self._headline(), set(self._problems())
        if headline[:2] != self._announced[:2]:
            log.info(
                "%s", f"Run {headline[1]}: {headline[0]}." if headline[1] else "Waiting for the gateway."
            )
        for problem in sorted(problems - self._logged):
            log.warning("%s", problem)
        if headline != self._announced or problems != self._logged:
            self._supervisor.notify(f"STATUS={next(iter(sorted(problems)), headline[0])}")
            self._beacon.soon()
        self._announced, self._logged = headline, problems

    def _problems(self) -> tuple[str, ...]:
        sources = (self._link, self._beacon, self._assignment, self._sensor.health, self._spool)
        problems = (self._version_problem, *(source.problem for source in sources if source is not None))
        return tuple(problem[:MAX_TEXT] for problem in (*problems, self._link.detour) if problem)

    def _traffic(self) -> dict[str, int]:
        return +Counter({"bytes-sent": self._link.bytes_sent, "bytes-received": self._link.bytes_received})

    def _status(self, now: float) -> Status:
        health, assignment = self._sensor.health, self._assignment
        status = Status(
            "waiting",
            self._instance,
            __version__,
            self._boot,
            now,
            uptime=now - self._started,
            spool_bytes=self._spool.size,
            sensor_rate=health.rate,
            counters={**self._counters, **health.counters, **self._traffic()},
            problems=self._problems(),
            speaks=SPOKEN,
        )
        if assignment is None:
            return status
        cache, runner = assignment.cache, assignment.runner
        status = status._replace(
            state=assignment.state, run=assignment.config.run, dictionary=cache.digest, have=cache.have
        )
        if runner is None:
            return status
        clock, slow = runner.clock, runner.peers.slow
        return status._replace(
            frame=min(clock.next_frame, MAX_FRAME),
            position=clock.position(now),
            absent=tuple(sorted(runner.peers.absent - slow)),
            late=tuple(sorted(slow)),
            guessed=clock.guessed,
            heartbeat_s=assignment.heartbeat_s,
        )
