"""Serial devices without hardware: a pty behind a link, like the names in /dev/serial/by-id."""

import os
import pty
import threading
import time
import tty
from contextlib import suppress

import numpy as np


class Cable:
    """The device's end of the serial port `path`."""

    def __init__(self, path):
        self.path = path
        self.device = None
        self.plug()

    def plug(self):
        self.device, self._host = pty.openpty()
        tty.setraw(self._host)
        os.set_blocking(self.device, False)
        self.path.symlink_to(os.ttyname(self._host))

    def unplug(self):
        if self.device is not None:
            self.path.unlink()
            os.close(self._host)
            os.close(self.device)
            self.device = None

    def send(self, data):
        """What does not fit is lost, as on a wire."""
        if self.device is not None:
            with suppress(BlockingIOError):
                os.write(self.device, data)


class Transmitter:
    """A device that samples tones and sends them in real time, as `encode(first_index, samples)` has it.

    The signal depends on the sample's index alone, so a busy machine delays it but never distorts it.
    `clock` is its true rate over the nominal one.
    """

    def __init__(self, path, encode, hz, rate, seed=0, clock=1.0):
        self.cable = Cable(path)
        self._encode, self._hz, self._rate = encode, np.array(hz), rate * clock
        self._phases = np.random.default_rng(seed).random(len(hz))
        self._index = 0
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def garble(self, garbage, lose):
        """Send `garbage` in place of the next `lose` samples."""
        with self._lock:
            samples = self._next(lose)
            self._encode(self._index - lose, samples)
            self.cable.send(garbage)

    def unplug(self):
        with self._lock:
            self.cable.unplug()

    def plug(self, banner=b""):
        with self._lock:
            self.cable.plug()
            self.cable.send(banner)

    def close(self):
        self._closed.set()
        self._thread.join()
        self.cable.unplug()

    def _next(self, count):
        """As a 10-bit ADC would read them. Each tone has an amplitude of 100."""
        seconds = np.arange(self._index, self._index + count) / self._rate
        self._index += count
        waves = np.cos(2 * np.pi * (np.outer(seconds, self._hz) + self._phases))
        return np.round(512 + 100 * waves.sum(axis=1)).astype(np.int16)

    def _run(self):
        began = time.monotonic()
        while not self._closed.wait(0.02):
            with self._lock:
                if (due := int((time.monotonic() - began) * self._rate) - self._index) > 0:
                    self.cable.send(self._encode(self._index, self._next(due)))
