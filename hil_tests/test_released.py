"""A gateway and its nodes take up the run that the release left off."""

import shutil
from contextlib import closing

import pytest

from gateway.local.broker import free_port
from hil_tests.fleet import Fleet
from tests.support.tools import wait_for
from tests.test_released import RELEASED, SPOOLED


@pytest.mark.local
def test_the_run_goes_on_and_the_old_spool_is_delivered(tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "copy")
    path = folder / "network.toml"
    path.write_text(path.read_text().replace("port = 11507", f"port = {free_port()}"))
    with closing(Fleet(path)) as fleet:
        shutil.copytree(folder / "state", fleet.nodes["north"].state, dirs_exist_ok=True)
        before = fleet.frames()
        fleet.start().wait_whole(after=SPOOLED[-1])
        wait_for(lambda: {*SPOOLED} <= {row["frame"] for row in fleet.results("north")}, "the old spool")
        assert fleet.query("SELECT id FROM runs") == [{"id": 1}]
        assert [{key: row[key] for key in before[0]} for row in fleet.frames()[: len(before)]] == before
