"""Printing. Every string is shown as it is: nothing in it counts as markup."""

import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence

import rich.box
import rich.table
from rich.console import Console
from rich.padding import Padding
from tqdm import tqdm

from torchdmol.app.display.formatting import Table

_PIPED_WIDTH = 120


def progress(description: str, total: int | None, *, quiet: bool) -> tqdm:
    """A progress bar, which redraws seldom when it goes to a log."""
    return tqdm(
        desc=description,
        total=total,
        bar_format="{desc}: {n} steps [{elapsed}{postfix}]" if total is None else None,
        unit="step",
        disable=quiet,
        dynamic_ncols=True,
        mininterval=0.2 if sys.stderr.isatty() else 10,
    )


def print_table(table: Table, notes: Sequence[str] = ()) -> None:
    """A title, the table under it, and any notes under that."""
    box = rich.box.SIMPLE_HEAD if table.header else None
    grid = rich.table.Table(box=box, show_header=bool(table.header), show_edge=False, pad_edge=False)
    for index, name in enumerate(table.header or [""] * len(table.rows[0])):
        grid.add_column(name, justify="right" if index and table.header else "left", overflow="fold")
    for row in table.rows:
        grid.add_row(*(_printable(cell) for cell in row))
    console = _heading(table.title, "bold")
    with console.capture() as drawn:
        console.print(Padding(grid, (0, 0, 0, 2), expand=False))
    print(*(line.rstrip() for line in drawn.get().splitlines()), sep="\n")
    _lines(console, notes)


def print_notes(title: str, notes: Sequence[str], *, numbered: bool = False) -> None:
    """A list of sentences, if there are any."""
    if notes:
        lines = (f"{f'{number}.' if numbered else '-'} {note}" for number, note in enumerate(notes, 1))
        _lines(_heading(title, "bold yellow"), lines)


def print_text(title: str, text: str, style: str) -> None:
    """A title in that style, and a paragraph under it."""
    _lines(_heading(title, style), [text])


def print_arguments(title: str, arguments: Sequence[str], note: str) -> None:
    """Arguments that can be pasted onto a command, if there are any, and a note on them."""
    if arguments:
        lines = [*(f"{argument} \\" for argument in arguments[:-1]), arguments[-1]]
        _lines(_heading(title, "bold"), [*lines, "", note])


def print_files(folder: str, files: Mapping[str, str], *, board: bool) -> None:
    """Where the files are, and what each is for."""
    console, width = _heading(f"Files in {folder}", "bold"), max(map(len, files))
    _lines(console, (f"{name:{width}}  {purpose}" for name, purpose in files.items()))
    if board:
        _lines(console, [f"Curves: tensorboard --logdir {shlex.quote(folder)}"])


def _heading(title: str, style: str) -> Console:
    console = Console(
        markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else _PIPED_WIDTH
    )
    console.print(f"\n{_printable(title)}", style=style, soft_wrap=True)
    return console


def _lines(console: Console, lines: Iterable[str]) -> None:
    for line in lines:
        console.print(f"  {_printable(line)}", soft_wrap=True)


def _printable(text: str) -> str:
    """Text from a user's file must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
