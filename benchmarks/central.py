"""What is found with all measurements in one place: the yardsticks for `gridless`.

Both take `turns`, each measurement's time in windows, and `values`, with a row for each node.
"""

import numpy as np
from astropy.timeseries import LombScargleMultiband


def periodogram(turns, values, k, window):
    """The K highest peaks of astropy's multiband periodogram, with each node as a band."""
    grid = np.arange(2, 2 * window) / 4
    scaled = (values / values.std(axis=1, keepdims=True)).ravel()
    bands = np.repeat(np.arange(len(turns)), turns.shape[1])
    # A phase and a size for each node. Its fast method leans on the one band that fits best, and does worse.
    model = LombScargleMultiband(turns.ravel(), scaled, bands, nterms_base=0, nterms_band=1)
    power = model.power(grid, method="flexible")
    (peaks,) = ((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])).nonzero()
    return np.sort(grid[1 + peaks[np.argsort(-power[1 + peaks])[:k]]])


def newtonized(turns, values, k, window):
    """Newtonized OMP over all nodes: add the best tone and refine all, K times; then pick each twice more."""
    grid, bins = np.arange(3, 2 * window) / 4, np.empty(0)
    table = _pairs(turns, grid)
    for step in range(3 * k):
        bins = bins[1:] if step >= k else bins
        basis, rest = _fit(turns, values, bins)
        free = table - basis @ (basis.mT @ table)
        u, v = free[..., : len(grid)], free[..., len(grid) :]
        uu, uv, vv = ((a * b).sum(axis=1) for a, b in ((u, u), (u, v), (v, v)))
        ur, vr = (np.einsum("qmn,qm->qn", each, rest) for each in (u, v))
        gains = (vv * ur**2 - 2 * uv * ur * vr + uu * vr**2) / (uu * vv - uv**2 + 1e-6)
        scores = -np.log1p(-np.clip(gains / (rest**2).sum(axis=1, keepdims=True), 0, 1 - 1e-9)).sum(axis=0)
        scores[(np.abs(grid[:, None] - bins) < 0.7).any(axis=1)] = 0
        bins = _refined(turns, values, np.append(bins, grid[scores.argmax()]))
    return np.sort(bins)


def _pairs(turns, bins):
    angles = 2 * np.pi * turns[:, :, None] * bins
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=2)


def _columns(turns, bins):
    return np.concatenate([_pairs(turns, bins), np.ones((*turns.shape, 1))], axis=2)


def _fit(turns, values, bins):
    basis = np.linalg.qr(_columns(turns, bins)).Q
    return basis, values - (basis @ (basis.mT @ values[..., None]))[..., 0]


def _refined(turns, values, bins):
    """Gauss-Newton steps on the sum of the nodes' log residual energies."""
    count = len(bins)
    for _ in range(4):
        columns, (basis, rest) = _columns(turns, bins), _fit(turns, values, bins)
        weighted = (np.linalg.pinv(columns) @ values[..., None]).mT
        cosines, sines = columns[..., :count], columns[..., count:-1]
        slopes = (weighted[..., count:-1] * cosines - weighted[..., :count] * sines) * turns[..., None]
        scale = 1 / np.linalg.norm(rest, axis=1, keepdims=True)
        slopes = 2 * np.pi * (slopes - basis @ (basis.mT @ slopes)) * scale[..., None]
        step = np.linalg.lstsq(slopes.reshape(-1, count), (rest * scale).ravel(), rcond=None)[0]
        bins = bins + step.clip(-0.2, 0.2)
    return bins
