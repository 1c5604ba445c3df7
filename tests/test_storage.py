"""What a node keeps on its card: the spool, the dictionary and the bookmark."""

import hashlib
import resource
import shutil
from collections import Counter
from contextlib import contextmanager

import pytest

from node_agent.protocol.control import Chunk, digest_of
from node_agent.storage.bookmark import Bookmark, load_bookmark, save_bookmark
from node_agent.storage.cache import DictionaryCache
from node_agent.storage.files import lock, replace
from node_agent.storage.spool import Spool
from tests.support.card import Card


@pytest.fixture
def card(monkeypatch):
    card = Card()
    monkeypatch.setattr("os.fsync", card.fsync)
    return card


@contextmanager
def room_for(size):
    """A write that takes a file past this size is cut short there, and the next fails, as on a full card."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def counters():
    return Counter()


@pytest.fixture
def spool(tmp_path, counters):
    """Each call is a restart of the agent."""
    return lambda max_bytes=1 << 30: Spool(tmp_path / "spool", max_bytes, 5.0, counters)


def fill(spool, count, size=1000):
    records = [f"{number:>{size}}".encode() for number in range(count)]
    for record in records:
        spool.add(record, 0.0)
    return records


def drain(spool):
    delivered = []
    while batch := spool.offer():
        delivered += batch
        assert spool.acknowledge(digest_of(batch))
    return delivered


def test_a_result_that_is_acknowledged_in_time_never_touches_the_card(spool, tmp_path):
    held = spool()
    records = fill(held, 3)
    assert held.flush_at == 5.0
    assert drain(held) == records
    held.flush(5.0)
    assert not list((tmp_path / "spool").iterdir())


def test_results_outlast_a_restart_in_order_and_leave_only_when_acknowledged(spool):
    before = spool()
    records = fill(before, 500)
    before.flush(5.0)
    first = before.offer()
    assert not before.acknowledge(digest_of(first[:-1]))
    assert drain(spool()) == records
    assert spool().size == 0


def test_an_acknowledgement_that_crosses_a_flush_drops_nothing_unsent(spool):
    held = spool()
    held.add(b"sent", 0.0)
    digest = digest_of(held.offer())
    held.add(b"not sent", 1.0)
    held.flush(5.0)
    held.offer()
    held.acknowledge(digest)
    assert b"not sent" in drain(held)


def test_a_full_spool_drops_its_oldest_and_counts_them(spool, counters):
    held = spool(max_bytes=100_000)
    records = fill(held, 300)
    held.flush(5.0)
    assert held.size <= 100_000
    kept = drain(held)
    assert len(kept) >= 70
    assert kept == records[counters["dropped-spool-full"] :]


def test_a_card_that_takes_no_writes_costs_bounded_memory_and_counted_drops(spool, counters, tmp_path):
    held = spool()
    shutil.rmtree(tmp_path / "spool")
    records = fill(held, 3000)
    assert "Cannot write the spool" in held.problem
    assert held.size <= 2 << 20
    (tmp_path / "spool").mkdir()
    held.flush(10.0)
    assert held.problem is None
    assert drain(spool()) == records[counters["dropped-disk-full"] :]


@pytest.mark.parametrize(
    ("damage", "whole"),
    [
        (lambda data: data[:-500], [0, 1, 2, 3]),
        (lambda data: data + bytes(4096), [0, 1, 2, 3, 4]),
        (lambda data: data[:1500] + bytes(1000) + data[2500:], [0, 3, 4]),
        (lambda data: bytes(len(data)), []),
    ],
    ids=["torn", "padded", "holed", "zeroed"],
)
def test_damage_costs_only_the_results_that_it_touches(spool, counters, tmp_path, damage, whole):
    before = spool()
    records = fill(before, 5)
    before.flush(5.0)
    (segment,) = (tmp_path / "spool").iterdir()
    segment.write_bytes(damage(segment.read_bytes()))
    assert drain(spool()) == [records[number] for number in whole]
    assert counters["spool-damaged"] == 1


def test_flushed_results_outlast_a_power_cut(spool, card, tmp_path):
    before, records = spool(), []
    for count in (1, 2, 300):  # A new segment, more for it, and further ones.
        records += fill(before, count)
        before.flush(5.0)
    card.cut_power(tmp_path / "spool")
    assert drain(spool()) == records


@pytest.mark.parametrize("fault", ["full", "unsynced"])
def test_a_failed_append_leaves_nothing_torn_or_doubled(spool, card, counters, fault):
    held = spool()
    records = fill(held, 1)
    held.flush(5.0)
    records += fill(held, 3, size=900)
    card.failing = fault == "unsynced"
    with room_for(2500 if fault == "full" else 1 << 20):
        held.flush(10.0)
    assert "Cannot write the spool" in held.problem
    card.failing = False
    held.flush(15.0)
    assert (drain(spool()), counters) == (records, {})


def test_a_restart_appends_to_no_segment_from_before(spool, tmp_path):
    for _ in range(2):
        held = spool()
        fill(held, 1)
        held.flush(5.0)
    assert len(list((tmp_path / "spool").iterdir())) == 2


DATA = bytes(range(250))
DIGEST = hashlib.sha256(DATA).hexdigest()


def test_a_fetch_resumes_after_a_restart_and_takes_only_the_next_chunk(tmp_path):
    assert DictionaryCache(tmp_path, DIGEST, 250).add(Chunk(DIGEST, 0, DATA[:100]))
    cache = DictionaryCache(tmp_path, DIGEST, 250)
    assert (cache.have, cache.data) == (100, None)
    for wrong in (Chunk(DIGEST, 0, DATA[:100]), Chunk("0" * 64, 100, DATA[100:]), Chunk(DIGEST, 100, DATA)):
        assert not cache.add(wrong)
    assert cache.add(Chunk(DIGEST, 100, DATA[100:]))
    assert DictionaryCache(tmp_path, DIGEST, 250).data == DATA


def test_a_dictionary_that_fails_its_hash_is_fetched_again(tmp_path):
    (tmp_path / f"{DIGEST}.dictionary").write_bytes(bytes(250))
    cache = DictionaryCache(tmp_path, DIGEST, 250)
    assert (cache.have, cache.data) == (0, None)
    cache.add(Chunk(DIGEST, 0, DATA))
    assert DictionaryCache(tmp_path, DIGEST, 250).data == DATA


def test_a_bookmark_comes_back_whole_or_not_at_all(tmp_path):
    bookmark = Bookmark(b"config", 17, "boot", 2.5)
    save_bookmark(tmp_path, bookmark)
    assert load_bookmark(tmp_path) == bookmark
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-1] + b"?")
    assert load_bookmark(tmp_path) is None


def test_a_whole_dictionary_is_synced_and_is_the_only_one_kept(card, tmp_path):
    (tmp_path / f"{'0' * 64}.dictionary").write_bytes(b"of the run before")
    cache = DictionaryCache(tmp_path, DIGEST, 250)
    for offset in (0, 125):
        cache.add(Chunk(DIGEST, offset, DATA[offset : offset + 125]))
    assert [card.synced(path) for path in tmp_path.iterdir()] == [DATA]


def test_a_dictionary_that_the_card_refuses_is_used_from_memory_and_fetched_on_after_a_restart(tmp_path):
    cache = DictionaryCache(tmp_path, DIGEST, 250)
    with room_for(60):
        cache.add(Chunk(DIGEST, 0, DATA[:100]))
    cache.add(Chunk(DIGEST, 100, DATA[100:]))
    assert cache.data == DATA
    assert DictionaryCache(tmp_path, DIGEST, 250).have == 60


def test_the_latest_bookmark_outlasts_a_power_cut(card, tmp_path):
    for frame in (1, 2):
        save_bookmark(tmp_path, Bookmark(b"config", frame))
    card.cut_power(tmp_path)
    assert load_bookmark(tmp_path).frame == 2


@pytest.mark.parametrize("fault", ["full", "unsynced"])
def test_a_bookmark_that_cannot_be_written_leaves_the_one_before(card, tmp_path, fault):
    save_bookmark(tmp_path, Bookmark(b"config", 1))
    card.failing = fault == "unsynced"
    with room_for(20 if fault == "full" else 1 << 20):
        save_bookmark(tmp_path, Bookmark(b"config", 2))
    assert load_bookmark(tmp_path).frame == 1
    assert len(list(tmp_path.iterdir())) == 1


def test_a_draft_that_a_power_cut_left_gives_the_next_file_neither_bytes_nor_mode(tmp_path):
    (tmp_path / ".secret.new").write_bytes(b"a longer draft")
    replace(tmp_path / "secret", b"new", 0o600)
    (path,) = tmp_path.iterdir()
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", 0o600)


def test_a_folder_has_one_holder_at_a_time(tmp_path):
    with lock(tmp_path / "lock"):
        assert lock(tmp_path / "lock") is None
    with lock(tmp_path / "lock") as again:
        assert not again.closed
