"""What a run needs of an agent, and what the gateway does about one that lacks it."""

from dataclasses import replace

import pytest

from gateway.service.provisioner import Provisioner
from gateway.service.roster import Roster
from gateway.store.writer import LogWriter
from node_agent.errors import VersionError
from node_agent.protocol.control import Config, Status, decode, encode
from node_agent.protocol.features import SPOKEN
from node_agent.protocol.packing import unpack
from tests.support.logged import log_run


@pytest.fixture
def log(tmp_path):
    log_run(tmp_path / "test.db")
    with LogWriter(tmp_path / "test.db") as writer:
        yield writer


def test_only_a_config_with_needs_is_closed_to_the_first_release(log):
    run = log.run()
    plain = run.spec.config(run.token, "east")
    needy = replace(run.spec, algorithm="gridless", band=(10, 400)).config(run.token, "east")
    assert needy.needs == ("gridless", "band")
    assert [unpack(encode(config), 9999)["v"] for config in (plain, needy)] == [1, 2]
    assert decode(Config, encode(needy)) == needy
    with pytest.raises(VersionError, match="later release"):
        decode(Config, encode(needy._replace(needs=("unheard-of",))))


def test_a_left_out_node_ends_no_run_but_its_spool_is_awaited(log):
    run = log.run()
    spec = replace(run.spec, algorithm="gridless")
    run = replace(run, spec=spec)
    roster, sent = Roster(spec.nodes, 0.0), []
    provisioner = Provisioner(run, log, roster, lambda *each: sent.append(each), start_wait=30, stop=False)

    def hear(names, **fields):
        for name in names:
            status = Status("finished", "1", **fields)
            roster.update(name, status, 1.0)
            provisioner.answer(name, status, 1.0, new=False)
        return provisioner.is_done(1.0)

    first, *others = roster.names
    assert not hear(roster.names, run="a" * 16)
    assert not hear([first], run="a" * 16, spool_bytes=90)
    assert not hear(others, run=run.token, speaks=SPOKEN)
    assert hear([first], run="a" * 16)
    assert sent == []  # A node answers each Config with a Status, so this would never end.
