"""Agents of the first release, beside today's."""

import io
import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from gateway.local.broker import free_port
from hil_tests.fleet import Fleet
from tests.support.tools import wait_for
from tests.test_released import RELEASED

pytestmark = pytest.mark.local

_FIRST_RELEASE = "d0b68f5"
_LAUNCH = """
import runpy, sys
sys.path.insert(0, sys.argv.pop(1))
runpy.run_module("node_agent", run_name="__main__")
"""


@pytest.fixture
def old_agent(tmp_path):
    """The command, without its arguments."""
    git = ["git", "-C", Path(__file__).parents[1], "archive", _FIRST_RELEASE, "node_agent"]
    try:
        archive = subprocess.run(git, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"git, or the history back to {_FIRST_RELEASE}, is absent")
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        for member in filter(tarfile.TarInfo.isfile, tar):
            (target := tmp_path / "old" / member.name).parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(tar.extractfile(member).read())
    return [sys.executable, "-P", "-c", _LAUNCH, tmp_path / "old"]


@pytest.mark.parametrize(
    ("need", "change"),
    [("gridless", {"pursuit": {"algorithm": "gridless"}}), ("band", {"signal": {"band": [10, 400]}})],
)
def test_an_old_agent_is_left_out_of_a_run_that_needs_more_until_it_is_upgraded(
    tmp_path, cli, old_agent, need, change
):
    path = tmp_path / "network.toml"
    path.write_text((RELEASED / "network.toml").read_text().replace("port = 11507", f"port = {free_port()}"))
    with closing(Fleet(path)) as fleet:
        east = fleet.nodes["east"]
        new_agent, east.command = east.command, [*old_agent, "--config", east.settings]
        fleet.start().wait_whole()
        assert not fleet.status("east")["speaks"]

        fleet.gateway.stop()
        logged = len(fleet.results("east"))
        wait_for(lambda: any(file.stat().st_size for file in (east.state / "spool").iterdir()), "a spool")
        # Nobody could sit out this deadline, or the wait at the start.
        fleet.edit(timing={"deadline": 600.0, "start_wait": 600.0}, **change)
        fleet.gateway.start()
        wait_for(lambda: len(fleet.query("SELECT id FROM runs")) == 2, "the second run")
        assert {(frame["nodes"], *frame["missing"]) for frame in fleet.wait_frames(2)} == {(2, "east")}
        wait_for(lambda: fleet.status("east")["state"] == "finished", "east to end its old run")
        wait_for(lambda: len(fleet.query("SELECT 1 FROM results WHERE node = 'east'")) > logged, "its spool")
        for command in ("status", "doctor"):
            ran = cli(command, path)
            assert ran.code == 1
            assert f"too old for {need}, so it is left out: upgrade it" in " ".join(ran.out.split())

        east.stop()
        east.command = new_agent
        east.start()
        assert fleet.wait_whole()["support"] == [10, 24, 67]
