"""`copursuit log`."""

import os
import re
import time
from pathlib import Path

import click

from gateway.cli.period_options import SECONDS
from gateway.cli.shared import log_argument, log_of, note
from gateway.text import plural

_PATH = click.Path(path_type=Path)
_FRAME = click.IntRange(0, 2**32)


@click.group()
def command() -> None:
    """Look after a log, also while a gateway writes it."""


@command.command()
@log_argument
@click.argument("file", type=_PATH, required=False)
@click.option("-o", "--output", type=_PATH, help="The copy, if FILE is not given.")
def backup(log: Path, file: Path | None, output: Path | None) -> None:
    """Copy a log as it is at this moment, into one new file."""
    from gateway.store.copying import check_free, copy_log
    from gateway.store.reader import LogReader

    target = file or output
    if target is None or (file and output):
        raise click.UsageError("Name the copy once, as in `-o copy.db`")
    with LogReader(log) as reader:
        check_free(target)
        copy_log(reader.db, target)
    note(f"Copied {log} to {target}.")


@command.command()
@log_argument
@click.argument("file", type=_PATH, required=False)
@click.option(
    "-o", "--output", type=_PATH, help="Where the old log goes. [default: beside it, with the date]"
)
def rotate(log: Path, file: Path | None, output: Path | None) -> None:
    """Put a log away, and let the run go on in a new one."""
    from gateway.store.rotation import rotate as rotate_log

    if file and output:
        raise click.UsageError("Name the old log's file once, as in `-o march.db`")
    note(f"The old log is now {rotate_log(log, file or output)}, and {log} is a new one.")


@command.command("import")
@click.argument("log", metavar="LOG.DB|NETWORK.TOML", type=_PATH)
@click.argument("sources", metavar="SOURCE...", type=_PATH, nargs=-1, required=True)
@click.option("--node", help="Whose spool it is, if the log cannot tell.")
def import_(log: Path, sources: tuple[Path, ...], node: str | None) -> int:
    """Bring strays, or a node's spool, into the log that has their run.

    A SOURCE is another log, whose strays are moved, or a node's state folder, spool folder or .spool file,
    which is only read. It is safe to repeat. Exits with 1 if some results fit no run of the log.
    """
    from gateway.service.importer import Importer

    importer = Importer(log := log_of(log))
    with importer.log:
        try:
            for source in sources:
                importer.bring(log_of(source), node)
        finally:
            importer.settle()
    counted = importer.counters
    for text in importer.notes:
        note(text)
    note(f"Imported {plural(counted['results'], 'result')} into {log}, which had {counted['repeated']} more.")
    if counted["damaged"]:
        note(f"Passed over {plural(counted['damaged'], 'damaged part')} of the spool.")
    if counted["strays"]:
        note(f"Left {plural(counted['strays'], 'result')} of no run of {log}: name their log first.")
    return int(counted["strays"] > 0)


def _shift(context: click.Context, parameter: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    part = r"(\d{1,11}(?:\.\d+)?)([smhd])"
    if text != "0" and not re.fullmatch(rf"[+-]?(?:{part}){{1,4}}", text):
        raise click.BadParameter(f"{text!r} is no length of time: write 3d, 2h30m, -90s or 0")
    seconds = sum(float(count) * SECONDS[unit] for count, unit in re.findall(part, text))
    return -seconds if text.startswith("-") else seconds


@command.command()
@log_argument
@click.option("--by", callback=_shift, metavar="TIME", help="Add this to the dates: 3d, 2h30m, -90s or 0.")
@click.option("--run", "number", type=int, help="With --by. [default: the last]")
@click.option("--first", type=_FRAME, help="With --by, the first frame to move.")
@click.option("--last", type=_FRAME, help="With --by, the last frame to move.")
def redate(log: Path, by: float | None, number: int | None, first: int | None, last: int | None) -> None:
    """Correct the dates that a wrong clock gave.

    On the gateway's machine, once its date is right, this needs no option and is safe to repeat.
    With --by it moves a run's frames by as much as you say, each time, and trusts their dates from then on.
    """
    from gateway.store.reader import LogReader
    from gateway.store.redating import correct_frames, finish_redating, still_doubted
    from gateway.store.timekeeper import Timekeeper
    from gateway.store.writer import LogWriter

    if by is None and (number, first, last) != (None, None, None):
        raise click.UsageError("Say how far those frames are to move, as in `--by 3d`")
    with LogReader(log) as reader:
        run = reader.run(number)
    with LogWriter(log, guest=True) as writer:
        count = finish_redating(writer)
        with writer.transaction():
            if by is None:
                news = Timekeeper(writer).vouch()
            else:
                first, last = correct_frames(writer.db, run, first or 0, 2**32 if last is None else last, by)
                news = [f"The clock of frames {first} to {last} is corrected by hand, by {by:+,.1f} s."]
            writer.add_network_events(run, [(time.time(), "clock", None, text) for text in news])
        for text in news:
            note(text)
        note(f"Dated {plural(count + finish_redating(writer), 'frame')} of {log} again.")
        for run_id, low, high in still_doubted(writer.db):
            note(
                f"Nothing ties frames {low} to {high} of run {run_id} to this clock, so they stay marked: "
                f"give --run {run_id} --first {low} --last {high} and --by."
            )


@command.command("drop-strays")
@log_argument
def drop_strays(log: Path) -> None:
    """Delete the strays that no log has a run for."""
    from gateway.store.held import HeldLog
    from gateway.store.reader import LogReader

    LogReader(log).close()
    with HeldLog(log, guest=True) as held, held.transaction():
        count = held.db.execute("DELETE FROM strays").rowcount
    note(f"Deleted {plural(count, 'stray result')} from {log}.")


@command.command()
@log_argument
@click.option("--run", "number", type=int, help="[default: the last]")
@click.option("-o", "--output", type=_PATH, help="A new file. [default: standard output]")
def network(log: Path, number: int | None, output: Path | None) -> None:
    """Write a lost network.toml again, as far as the log knows it."""
    from gateway.network.restored import restored
    from gateway.store.alarms import read_alarms
    from gateway.store.copying import check_free
    from gateway.store.reader import LogReader

    folder = (output or log).parent
    with LogReader(log) as reader:
        spec, alarms = reader.run(number).spec, [alarm for alarm, _ in read_alarms(reader.db)]
    private = (folder / "credentials" / "ca.crt").exists()
    text = restored(spec, alarms, os.path.relpath(log, folder), private=private)
    if output is None:
        click.echo(text, nl=False)
        return
    check_free(output)
    output.write_text(text, encoding="utf-8")
    note(f"Wrote {output}. Its first lines say what the log does not know, such as the broker's address.")
