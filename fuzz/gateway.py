"""Takes the gateway's service through the most extreme statuses and results that nodes can send."""

import io
import json
from contextlib import suppress
from functools import cache
from pathlib import Path

from fuzz import samples
from fuzz.choices import Choices
from gateway.findings.frame import frame_json
from gateway.network.config import Network
from gateway.network.run import describe_run
from gateway.service.committer import Committer
from gateway.service.provisioner import Provisioner
from gateway.service.roster import Roster
from gateway.store.export.arrays import Variables
from gateway.store.export.contents import Contents
from gateway.store.export.text import write_csv
from gateway.store.selection import Detail, Period, read_frames, stretch_of
from gateway.store.writer import LogWriter
from gateway.views.page.documents import frame_document
from gateway.views.terminal import frame_line
from node_agent.errors import MalformedError
from node_agent.protocol.control import MAX_PACKET_BYTES, Batch, Chunk, Config, Status, decode, encode
from node_agent.protocol.features import SPOKEN
from node_agent.protocol.results import encode_result


@cache
def _network(period, algorithm, is_complex):
    table = {
        "name": "fuzz",
        "signal": {"rate": 32, "window": 32, "complex": is_complex},
        "dictionary": {"m": 16},
        "pursuit": {"k": samples.K, "algorithm": algorithm},
        "timing": {"period": period},
        "sensor": {"kind": "tones", "hz": [3]},
        "nodes": {name: {} for name in samples.NAMES},
    }
    network = Network(table, Path("network.toml"))
    return network, describe_run(network)


def gateway(data, folder):
    """It never raises, and all that it sends and prints is valid. Returns its counters."""
    choose, now = Choices(data), 100.0
    period, algorithm = choose.pick((1.0, 0.0, 86400.0)), choose.pick(("dcsp", "gridless"))
    network, spec = _network(period, algorithm, choose.pick((False, True)))
    sample = samples.OFF_GRID if spec.setting.off_grid else samples.RESULT
    for old in folder.iterdir():
        old.unlink()
    with LogWriter(folder / "fuzz.db") as log:
        log.db.execute("PRAGMA synchronous = OFF")
        with log.transaction():
            run = log.begin_run(spec, lambda name: network.sensing(name).to_bytes())
        roster = Roster(samples.NAMES, now)
        committer = Committer(log, run, roster, None)
        provisioner = Provisioner(run, log, roster, _check_sent, start_wait=0, stop=False)
        while choose:
            result = choose.stretched(sample._replace(run=run.token, frame=choose.byte()))
            if result.tones and choose.pick((False, True)):
                result = result._replace(tones=(choose.stretched(result.tones[0]), *result.tones[1:]))
            if choose.rarely():
                result = result._replace(amplitudes=(choose.extreme(float),) * 2, boot=choose.extreme(str))
            batch = samples.BATCH._replace(records=(encode_result(result),))
            batch = choose.stretched(batch) if choose.rarely() else batch
            state = choose.extreme(Status.__annotations__["state"])
            speaks = () if choose.rarely() else SPOKEN
            status = choose.stretched(samples.STATUS._replace(run=run.token, state=state, speaks=speaks))
            for name in samples.NAMES[: choose.pick((1, 2, 3))]:
                with suppress(MalformedError):
                    committer.add(name, decode(Batch, encode(batch)), now)
                if (heard := _as_received(status)) and roster.update(name, heard, now):
                    committer.touch(name, now, urgent=False)
                    committer.dating.read(name, heard.boot, heard.now, now)
                    provisioner.answer(name, heard, now, new=choose.rarely())
            now += choose.pick((0.0, 1.0, 1e6))
            roster.review(now)
            provisioner.step(now)
            for _, frame in committer.commit(now, provisioner.waiting_for, None, ended=not choose)[1]:
                assert len(json.dumps(frame_json(frame, spec), allow_nan=False)) < MAX_PACKET_BYTES
                assert frame_line(frame, spec).isprintable()
            assert committer.problem is None
        _show(log, run)
    return committer.counters


def _show(log, run):
    """As the page and the exports do."""
    if stretch := stretch_of(log, run, Period()):
        contents = Contents(log, [stretch], Detail(samples.NAMES))
        frames = list(read_frames(log, stretch, contents.detail))
        write_csv(io.BytesIO(), contents, frames)
        Variables(contents, io.BytesIO).fill(frames)
        for logged in frames:
            json.dumps(frame_document(log, run, logged.frame.number), allow_nan=False)


def _as_received(status):
    with suppress(MalformedError):
        return decode(Status, encode(status))
    return None


def _check_sent(channel, name, payload):
    decode(Config if channel == "config" else Chunk, payload)
