"""Problems whose answer is known, as the paper's experiments draw them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from node_agent.arrays import Array


@dataclass(frozen=True)
class Planted:
    dictionaries: list[Array]
    measurements: list[Array]
    support: list[int]


def plant(
    rng: np.random.Generator,
    m: int,
    *,
    n: int = 200,
    k: int = 10,
    nodes: int = 10,
    snr_db: float = 18.0,
    identical: bool = False,
    complex_: bool = False,
    dictionaries: Array | None = None,
) -> Planted:
    """Standard normal nonzeros and, unless given, dictionaries. The defaults are the paper's setting.

    The SNR is the paper's: sum ||x_q||^2 / (Q N variance). `identical` gives every node the same x.
    """
    draw = partial(normal, rng, complex_)
    support = np.sort(rng.choice(n, k, replace=False))
    nonzeros = np.tile(draw(k), (nodes, 1)) if identical else draw(nodes, k)
    if dictionaries is None:
        dictionaries = draw(nodes, m, n)
    deviation = np.sqrt(np.sum(np.abs(nonzeros) ** 2) / (nodes * n * 10 ** (snr_db / 10)))
    clean = np.einsum("qmk,qk->qm", dictionaries[:, :, support], nonzeros)
    return Planted(list(dictionaries), list(clean + deviation * draw(nodes, m)), support.tolist())


def normal(rng: np.random.Generator, complex_: bool, *shape: int) -> Array:
    """Real or circular complex normal numbers of unit variance."""
    real = rng.standard_normal(shape)
    return (real + 1j * rng.standard_normal(shape)) / np.sqrt(2) if complex_ else real
