"""Topics, messages, their encoding and their validation. No I/O. docs/protocol.md is the reference."""

VERSION = 1
VERSION_WITH_NEEDS = 2
"""Only of a `Config` that needs a feature, since the first release would pass over what it does not know."""
