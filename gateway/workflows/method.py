"""How a recording is to be analyzed, and the network that does it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from gateway.network.band import in_bins
from gateway.recordings import Recording
from node_agent.errors import InputError
from node_agent.pursuit.limits import MAX_NODES, check_search
from node_agent.pursuit.tuning import Tuning
from node_agent.sensing import MAX_WINDOW, Band, Basis

# No node here ever dies, so a deadline could only misfire on a busy machine.
_PATIENCE_S = 120.0


@dataclass(frozen=True)
class Method:
    """The flags and the keywords of `analyze` take their defaults from here."""

    window: Annotated[int, Field(ge=2)] = 1024
    tuning: Tuning = Tuning(k=4, distrust=False)  # noqa: RUF009 (a tuple)
    m: PositiveInt | None = None
    basis: Literal["fourier", "dct", "identity"] = "fourier"
    sensing: Literal["instants", "gaussian", "bernoulli"] = "instants"
    oversample: Annotated[int, Field(ge=1, le=16)] = 1
    algorithm: str = "dcsp"
    neighborhood: PositiveInt = 5
    seed: NonNegativeInt = 0
    band: Band | None = None
    remove_offset: bool | None = None


def network_table(recording: Recording, method: Method, nodes: Iterable[str], frames: int) -> dict[str, Any]:
    return {
        "name": "analyze",
        "label": ", ".join(recording.names)[:1000],
        "pursuit": {"algorithm": method.algorithm, **method.tuning._asdict()},
        "signal": {
            "rate": recording.rate or float(method.window),
            "window": method.window,
            "complex": recording.is_complex,
            "band": method.band and list(method.band),
        },
        "dictionary": {
            "kind": method.sensing,
            **{key: getattr(method, key) for key in ("basis", "m", "seed", "oversample", "remove_offset")},
        },
        "topology": {"size": method.neighborhood},
        "timing": {
            "period": 0,
            "deadline": _PATIENCE_S,
            "start_wait": 10 * _PATIENCE_S,
            "frames": frames,
        },
        "sensor": {"kind": "tones", "hz": []},  # Never read.
        "nodes": {node: {} for node in nodes},
    }


def check_method(recording: Recording, method: Method) -> None:
    """In the words of the command line, before `Network` would say the same in those of network.toml."""
    window, m = method.window, method.m or 0
    if recording.rate is None and method.basis != "identity":
        raise InputError("The recording does not say how fast it was sampled: give --rate in Hz.")
    if window * method.oversample > MAX_WINDOW:
        raise InputError(f"--window times --oversample is over the limit of {MAX_WINDOW}: lower it.")
    if method.oversample > 1 and method.basis == "identity":
        raise InputError("--oversample has no meaning in the identity basis: leave it out.")
    if recording.length < window:
        raise InputError(
            f"The recording has {recording.length} samples, under one window of {window}: lower --window."
        )
    if m > window:
        raise InputError(f"M={m} is more than the {window} samples of a window: lower -m.")
    if len(recording.names) > MAX_NODES:
        raise InputError(f"{len(recording.names)} channels are over the limit of {MAX_NODES}: use --columns.")
    basis = Basis(method.basis, window, method.oversample, recording.is_complex)
    if method.band:
        in_bins(method.band, basis, recording.rate or 1.0, "--band")
    check_search(
        method.algorithm,
        method.tuning,
        freedom=m - (basis.has_offset if method.remove_offset is None else method.remove_offset),
        atoms=basis.atoms,
        width=basis.width,
        where=f"this analysis (-m {m}, --window {window})",
        fourier=basis.name == "fourier",
    )
