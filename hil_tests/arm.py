"""`make arm`: agents on Debian's ARM Pythons under qemu, in one network with this machine's.

It downloads their packages, so pytest runs it only when it is named.
"""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from gateway.deploy.assets import copy_agent
from gateway.deploy.debs import fetch_debs
from gateway.deploy.releases import LIBRARIES
from hil_tests.networks import EASY, PAPER
from tests.support.pump import solved
from tests.support.tools import require, wait_for

pytestmark = [pytest.mark.local, pytest.mark.timeout(1800)]

SYSTEMS = {"arm64": ("aarch64", "aarch64-linux-gnu"), "armhf": ("arm", "arm-linux-gnueabihf")}
FRAMES = 10
PATIENCE_S = 900.0
"""Emulation is slow, and this tests results and not speed."""
_DESCRIBE = "import numpy, platform as p; print(p.machine(), p.python_version(), 'numpy', numpy.__version__)"


@pytest.fixture(scope="module", params=["bookworm", "trixie"])
def pythons(request, tmp_path_factory):
    """For each architecture, the command that stands for `python`. Its agent is the one that deploy ships."""
    folder = tmp_path_factory.mktemp(request.param)
    copy_agent(folder)

    def unpack(architecture):
        processor, triplet = SYSTEMS[architecture]
        qemu, root, debs = (
            require(f"qemu-{processor}-static"),
            folder / architecture,
            folder / f"{triplet}-debs",
        )
        fetch_debs(f"{request.param}-{architecture}", ["python3", *LIBRARIES], debs, given=())
        (root / "usr/lib").mkdir(parents=True)
        (root / "lib").symlink_to("usr/lib")
        for deb in debs.iterdir():
            files = subprocess.run(
                ["dpkg-deb", "--fsys-tarfile", deb], capture_output=True, check=True
            ).stdout
            subprocess.run(["tar", "-xC", root, "--keep-directory-symlink"], input=files, check=True)
        libraries = ":".join(f"{root}/usr/lib/{triplet}/{name}" for name in ("", "blas", "lapack"))
        variables = [
            "-U",
            "PYTHONDONTWRITEBYTECODE",
            "-E",
            f"LD_LIBRARY_PATH={libraries}",
            "-E",
            f"PYTHONPATH={folder}/lib",
        ]
        return [qemu, "-L", root, *variables, root / "usr/bin/python3", "-s", "-P"]

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        commands = dict(zip(SYSTEMS, pool.map(unpack, SYSTEMS), strict=True))
    for command in commands.values():
        said = subprocess.run([*command, "-c", _DESCRIBE], capture_output=True, text=True, check=True).stdout
        print(f"\n{request.param}: {said}", end="")  # noqa: T201
        assert said.startswith(("aarch64", "arm"))
        assert request.param != "bookworm" or "numpy 1.24" in said
    return commands


@pytest.mark.parametrize(
    ("base", "pursuit"),
    [
        pytest.param(EASY, {}, id="tones"),
        pytest.param(PAPER, {}, id="dcsp"),
        pytest.param(PAPER, {"algorithm": "gdcsp"}, id="gdcsp"),
        pytest.param(PAPER, {"algorithm": "dc-cosamp"}, id="dc-cosamp"),
        pytest.param(PAPER, {"algorithm": "evidence", "track": True, "find_k": True, "k": 12}, id="evidence"),
    ],
)
def test_arm_and_native_agents_reach_the_same_supports_over_tls(fleet, pythons, base, pursuit):
    net = fleet(
        {name: {} for name in (*pythons, "native1", "native2")},
        base,
        pursuit=pursuit,
        broker={"security": "private"},
        dictionary={"m": 64},
        timing={"period": 0, "frames": FRAMES, "deadline": PATIENCE_S, "start_wait": PATIENCE_S},
    )
    for name, python in pythons.items():
        net.nodes[name].command = [*python, "-m", "node_agent", "--config", net.nodes[name].settings]
    net.start()
    wait_for(lambda: not net.gateway.running, "the run to end", seconds=PATIENCE_S)

    assert [(frame["nodes"], frame["agreement"]) for frame in net.frames()] == [(4, 1.0)] * FRAMES
    assert {(row["frame"], row["node"]): (row["support"], row["rounds"]) for row in net.results()} == {
        (frame.number, name): (list(result.support), result.rounds)
        for frame in solved(net.network, FRAMES)
        for name, result in frame.results.items()
    }
