"""A process whose output is read without ever waiting for it."""

import fcntl
import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

_DEFAULT_PIPE = 64 << 10
_LAST_WORDS = 400


class SensorProcess:
    """It leads a process group, so that whatever it starts ends with it."""

    def __init__(self, argv: Sequence[str], folder: Path, variables: Mapping[str, str], pipe: int) -> None:
        self._process = subprocess.Popen(
            argv,
            cwd=folder,
            env={**os.environ, **variables},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
        assert self._process.stdout is not None
        assert self._process.stderr is not None
        self._pipes = self._process.stdout, self._process.stderr
        self.output, self._errors = (stream.fileno() for stream in self._pipes)
        os.set_blocking(self.output, False)
        os.set_blocking(self._errors, False)
        self.capacity = _DEFAULT_PIPE
        with suppress(OSError, AttributeError):  # Linux only.
            self.capacity = fcntl.fcntl(self.output, fcntl.F_SETPIPE_SZ, pipe)
        self.at_end = False
        self._stderr = b""

    def read(self) -> bytes:
        self._listen()
        try:
            data = os.read(self.output, self.capacity)
        except BlockingIOError:
            return b""
        self.at_end = not data
        return data

    def status(self) -> int | None:
        return self._process.poll()

    def last_words(self) -> str:
        """The last line of its standard error."""
        self._listen()
        lines = self._stderr.decode(errors="replace").strip().splitlines() or [""]
        return "".join(letter for letter in lines[-1] if letter.isprintable())

    def end(self, grace: float = 0.0) -> None:
        """Waits only if given `grace`: the seconds that it has to release its device."""
        for stop in (signal.SIGTERM, signal.SIGKILL):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, stop)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(grace)
        for stream in self._pipes:
            stream.close()

    def _listen(self) -> None:
        with suppress(BlockingIOError):
            self._stderr = (self._stderr + os.read(self._errors, _DEFAULT_PIPE))[-_LAST_WORDS:]
