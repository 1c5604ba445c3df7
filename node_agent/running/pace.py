"""How much to send at once, and how long to wait for the answer, from how long the last answers took."""

import math

_FIRST_WAIT_S, _LAST_WAIT_S = 2.0, 60.0
_GROWTH = 3
_TRIPS = 5
"""A piece may take this many of the shortest trip, so that the link is idle for a fifth at most."""
_LONGEST_S = 2.5
"""Beyond the shortest trip. Keepalives and heartbeats queue behind a piece, and must not be given up."""


class Pace:
    """For a transfer with one piece under way. Only a whole trip shows a link's rate: buffers hide the rest.

    Pieces have from `least` to `most` bytes. Any piece may take `brief_s`, however short the link.
    """

    def __init__(self, least: int, most: int, brief_s: float) -> None:
        self._least, self._most, self._brief_s = least, most, brief_s
        self._shortest_s = self._last_s = math.inf
        self.size = least
        self.wait_s = _FIRST_WAIT_S
        """After which a piece counts as lost."""

    @property
    def usual_s(self) -> float:
        """An answer that is on its way has most likely come by then."""
        return _GROWTH * self._last_s if math.isfinite(self._last_s) else _FIRST_WAIT_S

    def answered(self, size: int, seconds: float) -> None:
        """For a piece that was sent only once: of two, nobody knows which was answered."""
        self._last_s = seconds = max(seconds, 1e-6)
        if self.size == self._least:  # Size cannot be the cause, so the way itself may have got longer.
            self._shortest_s = max(self._shortest_s, seconds / 2)
        self._shortest_s = shortest = min(self._shortest_s, seconds)
        aim = min(max(self._brief_s, _TRIPS * shortest), shortest + _LONGEST_S)
        fits = int(size * min(_GROWTH, aim / seconds))
        if seconds < aim:  # A short piece that was quick says nothing against longer ones.
            fits = max(fits, self.size)
        self.size = min(max(self._least, fits), self._most)
        self.wait_s = min(max(_FIRST_WAIT_S, self.usual_s), _LAST_WAIT_S)

    def lost(self) -> None:
        self.size, self.wait_s = self._least, min(2 * self.wait_s, _LAST_WAIT_S)

    def forgive(self) -> None:
        """The losses had a cause, and it is gone."""
        self.wait_s = _FIRST_WAIT_S
