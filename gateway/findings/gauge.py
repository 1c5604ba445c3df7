"""One quantity against its limit, without flapping. Time is counted in frames that are evidence."""

from dataclasses import dataclass

from gateway.findings.tracker import CONFIRM

_CALM = 10
"""The fewest frames that clear it."""
_SETBACK = 3
"""The frames that one to the contrary takes back. A lapse delays, and what comes and goes never adds up."""
_LEAST_MARGIN, _MOST_MARGIN = 0.05, 0.3
_NEWS = 0.05


@dataclass
class Gauge:
    tripped: bool = False
    held: int = 0
    """Frames that speak for the other state."""
    last: float | None = None
    scatter: float = 0.0
    """The usual step from one frame to the next."""

    def show(self, excess: float, hold: int) -> None:
        """`excess` is how far the quantity is beyond its limit, as a share of that limit."""
        near = min(max(excess, -_MOST_MARGIN), _MOST_MARGIN)  # Scatter far from the limit is of no matter.
        if self.last is not None:
            self.scatter += _NEWS * (abs(near - self.last) - self.scatter)
        self.last = near
        # Noise trips a short hold from further away.
        margin = min(max(self.scatter * (2 if hold < _CALM else 1), _LEAST_MARGIN), _MOST_MARGIN)
        contrary = excess < -margin if self.tripped else excess > 0
        self.held = self.held + 1 if contrary else max(self.held - _SETBACK, 0)
        if self.held >= max(hold, _CALM if self.tripped else CONFIRM):
            self.tripped, self.held = not self.tripped, 0
