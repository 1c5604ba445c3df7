"""What a power cut would leave of a folder: only what has been synced."""

import errno
import os
from pathlib import Path


class Card:
    """Stands in for `os.fsync`. A file's bytes last once it is synced, and its name once its folder is."""

    def __init__(self):
        self.failing = False
        self._names, self._bytes = {}, {}

    def fsync(self, descriptor):
        if self.failing:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        path = Path(f"/proc/self/fd/{descriptor}").resolve()
        if path.is_dir():
            self._names[path] = {file.name: file.stat().st_ino for file in path.iterdir()}
        else:
            self._bytes[path.stat().st_ino] = path.read_bytes()

    def synced(self, path):
        return self._bytes.get(path.stat().st_ino, b"")

    def cut_power(self, folder):
        for file in folder.iterdir():
            file.unlink()
        for name, inode in self._names.get(folder.resolve(), {}).items():
            (folder / name).write_bytes(self._bytes.get(inode, b""))
        self._names, self._bytes = {}, {}
