"""Bytes on the wire: the nodes' count as the views show it, and the model."""

from contextlib import closing

import pytest

from gateway.lab import wire
from gateway.store.reader import LogReader
from gateway.store.writer import LogWriter
from gateway.views.health import read_health
from gateway.views.page.documents import run_document
from gateway.views.page.metrics import metrics_text
from tests.support.logged import log_run
from tests.test_status import NAMES, Bench


def counters(frames, sent, received):
    return {"frames": frames, "bytes-sent": sent, "bytes-received": received}


def test_a_frame_is_charged_neither_the_dictionary_nor_the_idling_after_the_run(tmp_path):
    log_run(path := tmp_path / "test.db")
    with LogWriter(path) as log, closing(LogReader(path)) as reader:
        estimate = run_document(reader, reader.run())["wire"]
        assert not estimate["measured"]
        assert (estimate["raw"], estimate["measurements"]) == (2 * 256 + 64, 2 * 48 + 64)

        bench = Bench(log)
        bench.hear("north", state="fetching", counters=counters(0, 10, 10))
        bench.hear("north", counters=counters(0, 1000, 500_000))
        bench.hear("north", state="finished", counters=counters(10, 4000, 505_000))
        bench.hear("north", state="finished", counters=counters(10, 9000, 510_000))
        for frames in (0, 10):  # Agents of the first release count no bytes.
            bench.hear(*NAMES[1:], counters={"frames": frames})
        bench.write()

        assert [node.wire_bytes for node in read_health(reader).nodes if node.wire_bytes] == [800]
        assert b'copursuit_node_wire_bytes{node="north"} 800.0' in metrics_text(reader)
        assert run_document(reader, reader.run())["wire"] == estimate | {"network": 800, "measured": True}

        bench.hear("north", instance="2", counters=counters(20, 10_000, 600_000))
        bench.write()
        assert not run_document(reader, reader.run())["wire"]["measured"]


def test_a_vote_is_paid_for_by_its_sender_and_by_each_who_hears_it():
    alone, among_four = (wire.voting_bytes(80, 3, heard, 150) for heard in (0, 4))
    assert among_four - alone == pytest.approx(4 * (80 + 4 * 50))
    assert alone - wire.voting_bytes(0, 0, 0, 150) == pytest.approx(80 + 4 * 50)
