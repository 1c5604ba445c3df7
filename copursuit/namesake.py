"""Lets a user's own gateway.py and our package of that name live in one process.

Python looks for `gateway` only while it loads a module such as `gateway.lab.memory`, and not once that is
loaded. So ours holds the name just long enough to load all that the library may need, and gives it back.
"""

import sys
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from pkgutil import iter_modules
from types import ModuleType

_OURS = Path(__file__).resolve().parents[1] / "gateway"
_NEEDED = (
    *("copursuit.analysis", "copursuit.log", "gateway.lab.recovery"),
    *("gateway.local.network", "gateway.views.report.analysis"),  # Otherwise imported on first use.
)


@cache
def share_name() -> None:
    loaded = sys.modules.get("gateway")
    if loaded is None:
        spec = find_spec("gateway")
        folders = list((spec and spec.submodule_search_locations) or ())
    else:
        folders = list(getattr(loaded, "__path__", ()))
    if any(Path(folder).resolve() == _OURS for folder in folders):
        return

    parts = [part.name for part in iter_modules([str(_OURS)]) if part.name != "__main__"]
    if clash := next((part for part in parts if PathFinder.find_spec(part, folders)), None):
        raise ImportError(
            f"{folders[0]} hides copursuit's own package gateway, and both have a gateway.{clash}: "
            "rename that folder, or work in another directory."
        )
    sys.modules["gateway"] = stand_in = ModuleType("gateway")
    stand_in.__path__ = [str(_OURS)]
    try:
        for module in (*(f"gateway.{part}" for part in parts), *_NEEDED):
            import_module(module)
    finally:
        del sys.modules["gateway"]
        if loaded is not None:
            sys.modules["gateway"] = loaded
