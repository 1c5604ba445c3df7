"""Small things done to text that is shown to people."""

from collections.abc import Container, Sequence


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    unit, size = next((each for each in units if seconds >= 2 * each[1]), ("seconds", 1))
    return f"{seconds / size:,.1f} {unit}"


def printable(text: str) -> str:
    """Text from a file or a node must not steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def table(rows: Sequence[Sequence[str]], right: Container[str]) -> str:
    """The first row is the heading, and `right` names the columns of numbers."""
    columns = [
        [(cell.rjust if cells[0] in right else cell.ljust)(max(map(len, cells))) for cell in cells]
        for cells in zip(*rows, strict=True)
    ]
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
