"""`copursuit capture`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gateway.cli.shared import log_of, note
from gateway.text import printable
from node_agent.errors import InputError

if TYPE_CHECKING:
    from gateway.store.captures import Taken


@click.command()
@click.argument("words", nargs=-1, metavar="[NETWORK.TOML | LOG.DB] [NODE]...")
@click.option("-o", "--output", type=click.Path(path_type=Path), help="A .npz, .csv, .mat or .wav file.")
@click.option("--list", "listing", is_flag=True, help="List the captures in the log.")
@click.option(
    "--stored", type=int, metavar="NUMBER", help="Write this capture from the log, and ask no node."
)
def command(words: tuple[str, ...], output: Path | None, listing: bool, stored: int | None) -> int:
    """Fetch the next whole window from these nodes, or from all, into a file that `analyze` reads.

    A node must allow it: see [capture] in network.toml. Exits with 1 if some node gave no window; those of
    the others are written all the same.
    """
    from gateway.store.export.capture import check_name

    paths = [Path(word) for word in words if "." in word or "/" in word]  # No node's name has either.
    nodes = [word for word in words if Path(word) not in paths]
    if len(paths) > 1:
        raise click.UsageError(f"{paths[1]} is a second file: name the one to write with -o")
    path = paths[0] if paths else Path("network.toml")
    if listing:
        if output or nodes or stored is not None:
            raise click.UsageError("--list takes only a log or a network.toml")
        return _list(log_of(path))
    if output is None:
        raise click.UsageError("Name the file to write with -o, as in -o window.npz")
    check_name(output)
    if stored is not None:
        return _write(output, _stored(log_of(path), stored, nodes), [])
    if path.suffix == ".db":
        raise click.UsageError("A log has only past captures: give --list or --stored, or a network.toml")

    from gateway.network.config import load_network
    from gateway.workflows.capture import fetch_windows

    return _write(output, *fetch_windows(load_network(path), nodes, note))


def _list(log: Path) -> int:
    from gateway.findings.frame import iso_utc
    from gateway.store.captures import list_captures
    from gateway.store.reader import LogReader

    with LogReader(log) as reader:
        captures = list_captures(reader)
    if not captures:
        note(f"{log} holds no capture yet.")
        return 0
    click.echo(f"capture  {'UTC':24}  run    frame  reason: nodes")
    for each in captures:
        what = f"{printable(each.reason)}: {', '.join(each.nodes)}"
        click.echo(f"{each.number:7}  {iso_utc(each.utc)}  {each.run or '-':>3}  {each.frame:7}  {what}")
    return 0


def _stored(log: Path, number: int, nodes: Sequence[str]) -> dict[str, "Taken"]:
    from gateway.store.captures import read_capture
    from gateway.store.reader import LogReader

    with LogReader(log) as reader:
        taken = read_capture(reader, number)
    if lacking := [node for node in nodes if node not in taken]:
        raise InputError(f"Capture {number} has no window of {lacking[0]!r}: choose from {', '.join(taken)}.")
    return {node: taken[node] for node in nodes or taken}


def _write(output: Path, taken: dict[str, "Taken"], problems: list[str]) -> int:
    from gateway.store.export.capture import alike, write_capture

    kept = alike(taken)
    problems += [
        f"{node} has another rate or window than the others: capture it alone, or start the gateway."
        for node in taken
        if node not in kept
    ]
    for problem in problems:
        note(problem)
    if not kept:
        note(f"No window came, so {output} is not written.")
        return 1
    for text in write_capture(output, kept):
        note(f"Note: {text}")
    windows = [each.window for each in kept.values()]
    frames = sorted({window.frame for window in windows})
    which = f"frame {frames[0]}" if len(frames) == 1 else f"frames {frames[0]} to {frames[-1]}"
    for node, window in zip(kept, windows, strict=True):
        if window.flags:
            note(f"Note: the window of {node} is flagged {printable(', '.join(window.flags))}.")
    size = f"{len(windows[0].values)} samples at {windows[0].rate:g} Hz"
    note(f"Wrote {which} of {', '.join(kept)} to {output}: {size}.")
    return 1 if problems else 0
