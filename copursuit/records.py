"""The plain objects that the library gives."""

import json
from typing import Any


class Record(dict[str, Any]):
    """A dict whose keys are attributes too: `frame["support"]` is `frame.support`."""

    def __getattr__(self, key: str) -> Any:
        try:
            return self[key]
        except KeyError:
            raise AttributeError(f"There is no {key!r} here: the keys are {', '.join(self)}.") from None

    def __setattr__(self, key: str, value: Any) -> None:
        self[key] = value

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]


def record_from(text: str | bytes) -> Record:
    """Records pass through JSON, so that each equals the line that a command prints."""
    record: Record = json.loads(text, object_hook=Record)
    return record
