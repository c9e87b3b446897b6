"""What commands print. Results go to standard output; progress, notes and refusals to standard error."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from ..model.units import cell_text
from ..model.work import Progress


def _print(text: str, stream: TextIO) -> None:
    """Print even where the terminal lacks µ or ⁻, and without control codes from file names."""
    plain = "".join(c if c.isprintable() or c in "\n\t" else "?" for c in text)
    try:
        print(plain, file=stream)
    except UnicodeEncodeError:
        spelled = plain.translate(
            str.maketrans({"µ": "u", "⁻": "-", "×": "x", "σ": "sigma", "±": "+-", "−": "-"})
        )
        print(spelled.encode(stream.encoding, "replace").decode(stream.encoding), file=stream)


def say(text: str) -> None:
    _print(text, sys.stdout)


def complain(text: str) -> None:
    _print(f"Error: {text}", sys.stderr)


def note(warnings: Iterable[str]) -> None:
    """Say what was assumed."""
    for warning in warnings:
        _print(f"Note: {warning}", sys.stderr)


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, digits: int = 6) -> None:
    """Columns lined up with spaces."""
    cells = [list(header), *([cell_text(cell, digits) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


@contextmanager
def progress_bar() -> Iterator[Progress | None]:
    """A progress callback that draws a bar on a terminal; None where there is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    import rich.console
    import rich.markup
    import rich.progress

    with rich.progress.Progress(console=rich.console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda share, text: bar.update(task, completed=share, description=rich.markup.escape(text))
