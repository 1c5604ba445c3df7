"""A serial port that never blocks, and sentences for the ways in which one fails."""

import errno
import grp
import os
import stat
import termios
from contextlib import suppress
from pathlib import Path

import serial

from node_agent.errors import CopursuitError

MIN_BAUD, MAX_BAUD = 50, 12_000_000
_WAKE_AT = 255
"""Bytes that must be waiting before Linux calls the port readable."""
_MAX_READ = 128 << 10


class PortError(CopursuitError):
    """The port cannot be used at present."""


def port_problem(path: Path) -> str | None:
    """Why this user could not open the port, if so. It opens nothing, since that resets most Arduinos."""
    try:
        status = path.stat()
    except PermissionError:
        return f"No permission to reach the serial port {path}: check the modes of its folders."
    except OSError:
        return (
            f"The serial port {path} is absent: plug the device in, or take its name from "
            "/dev/serial/by-id or /dev/serial/by-path."
        )
    if not stat.S_ISCHR(status.st_mode):
        return f"{path} is no serial port: name a device, such as /dev/ttyACM0."
    if os.access(path, os.R_OK | os.W_OK, effective_ids=True):
        return None
    group = "dialout"
    if status.st_gid and status.st_mode & stat.S_IWGRP:
        with suppress(KeyError):
            group = grp.getgrgid(status.st_gid).gr_name
    return (
        f"No permission to open the serial port {path}: run `sudo usermod -aG {group} USER` for the user "
        "that runs the agent, then restart the service or log in again."
    )


class Port:
    """Locked, so that two readers cannot each get half of the bytes. Every failure is a `PortError`."""

    def __init__(self, path: Path, baud: int, prompt: bool = False) -> None:
        """If `prompt`, a single byte makes the port readable."""
        self.path = path
        if problem := port_problem(path):
            raise PortError(problem)
        try:
            self._serial = serial.Serial(str(path), baud, timeout=0, exclusive=True)
        except (OSError, ValueError, termios.error) as error:
            if getattr(error, "errno", None) in (errno.EAGAIN, errno.EBUSY):
                raise PortError(
                    f"The serial port {path} is in use: stop the agent or the serial monitor that has it."
                ) from None
            raise PortError(
                f"The serial port {path} cannot be opened ({error}): check the device and the baud rate."
            ) from None
        with suppress(termios.error):  # If it has gone already, the first read says so.
            modes = termios.tcgetattr(self.fileno())
            modes[-1][termios.VMIN] = 1 if prompt else _WAKE_AT
            termios.tcsetattr(self.fileno(), termios.TCSANOW, modes)

    def fileno(self) -> int:
        return self._serial.fileno()

    def read(self) -> bytes:
        """What is waiting. pyserial's own `read` would select first, and so miss all below `_WAKE_AT`."""
        data = bytearray()
        with suppress(OSError):
            try:
                while chunk := os.read(self.fileno(), _MAX_READ):
                    data += chunk
                    if len(data) >= _MAX_READ:
                        return bytes(data)
            except BlockingIOError:
                return bytes(data)
        raise PortError(f"The serial port {self.path} was unplugged: plug the device in again.")

    def write(self, data: bytes) -> None:
        """As much as fits. The device's CRC finds what was cut off, and `read` finds an unplug."""
        with suppress(OSError):
            os.write(self.fileno(), data)

    def close(self) -> None:
        with suppress(OSError, termios.error):
            self._serial.reset_output_buffer()  # Or closing waits until it has drained.
        with suppress(OSError):
            self._serial.close()
