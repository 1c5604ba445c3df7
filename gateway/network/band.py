"""The band that a search keeps to: as users write it in Hz, and as nodes take it in bins."""

import math
import re
from collections.abc import Iterable

from node_agent.errors import InputError
from node_agent.sensing import Band, Basis

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def band_of(given: object) -> Band:
    """From two numbers, or from text such as 10,400 or 10:400 or 10-400."""
    if isinstance(given, str):
        match = re.fullmatch(rf"({NUMBER})(?: *[,:-] *| +)({NUMBER})", given.strip("[]() ")[:100])
        limits: object = match and match.groups()
    else:
        limits = given
    try:
        low, high = map(float, limits if isinstance(limits, Iterable) else ())
    except (TypeError, ValueError, OverflowError):
        low = high = math.nan
    if not (math.isfinite(low) and math.isfinite(high)):
        raise InputError(f"The band is {given!r}: give its two limits in Hz, such as 10,400.")
    return low, high


def in_bins(band: Band, basis: Basis, rate: float, key: str) -> Band:
    """Refuses a band that the signal cannot have. `key` is what the user calls it."""
    (low, high), half = band, rate / 2
    least = -half if basis.is_complex and basis.name == "fourier" else 0.0
    said = f"{key} is {low:g} to {high:g} Hz"
    if basis.name == "identity":
        raise InputError(f"{key} has no meaning in the identity basis: leave it out.")
    if low >= high:
        raise InputError(f"{said}: give a lower limit, and then a higher one.")
    if low < 0 <= least:
        raise InputError(f"{said}, but only I/Q in the fourier basis has frequencies below 0: raise it.")
    if low >= half or high <= least:
        raise InputError(f"{said}, outside the signal's {least:g} to {half:g} Hz: correct it, or the rate.")
    return max(low, least) * basis.window / rate, min(high, half) * basis.window / rate


def check_room(bins: Band, basis: Basis, k: int, *, off_grid: bool, remove_offset: bool) -> None:
    """A search that must name more atoms than the band holds would leave it."""
    if off_grid:
        most = math.floor(bins[1] - bins[0]) + 1
    else:
        most = int((~basis.outside(bins))[int(remove_offset) :].sum()) - 1
    if k > most:
        remedy = f"lower K to {most}, widen the band" if most > 0 else "widen the band"
        raise InputError(f"K={k} is too large for so narrow a band: {remedy}, or lengthen the window.")
