"""Topic names. The node is always a whole level, so that an ACL can name it."""

import re
from enum import StrEnum

NAME_RULE = "1 to 32 letters, digits, - or _, starting with a letter or digit"
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}")


class Channel(StrEnum):
    HOOD = "hood"
    ALL = "all"
    STATUS = "status"
    RESULT = "result"
    CONFIG = "config"
    CHUNK = "chunk"
    ACK = "ack"
    ASK = "ask"
    RAW = "raw"


TO_NODE = (Channel.CONFIG, Channel.CHUNK, Channel.ACK, Channel.ASK)
TO_GATEWAY = (Channel.STATUS, Channel.RESULT, Channel.RAW, Channel.ASK)
"""It hears the asks, to know which raw windows were wanted."""


def is_name(text: str) -> bool:
    """Whether this can name a network or a node: it is then safe in a topic, a path and an ACL."""
    return _NAME.fullmatch(text) is not None


class Topics:
    def __init__(self, network: str) -> None:
        self._prefix = f"cp/{network}/"
        self.gateway = f"{self._prefix}gateway"
        self.frames = f"{self._prefix}frames"
        self.alarms = f"{self._prefix}alarms"
        self.alarm_state = f"{self._prefix}alarm-state"
        self.for_readers = self.frames, self.alarms, self.alarm_state

    def of(self, channel: str, node: str) -> str:
        return f"{self._prefix}{channel}/{node}"

    def split(self, topic: str) -> tuple[str, str]:
        """The channel and the node of one of this network's topics."""
        channel, _, node = topic.removeprefix(self._prefix).partition("/")
        return channel, node
