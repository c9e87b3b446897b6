"""Tables go between marks in the page, and plots beside it. The text round them is left alone."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class Report:
    def __init__(self, page: Path) -> None:
        self.page = page

    def table(
        self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]], *, source: str = ""
    ) -> None:
        """Replace what stands between ``<!-- name -->`` and ``<!-- end -->``."""
        lines = [f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows)]
        body = "\n".join(lines) + (f"\n\nScenes: {source}." if source else "")
        block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        text, found = block.subn(lambda marks: f"{marks[1]}{body}\n{marks[2]}", self.page.read_text("utf-8"))
        if found != 1:
            raise SystemExit(f"{self.page} needs one place marked <!-- {name} -->.")
        self.page.write_text(text, "utf-8")

    @contextmanager
    def plots(self, name: str, count: int) -> Iterator[Any]:
        """A row of axes, saved as images/validation/NAME.png. Only built-in scenes may appear in them."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(4.2 * count, 3.3), layout="constrained")
        axes = figure.subplots(1, count, squeeze=False)[0]
        yield axes
        for plot in axes:
            if plot.images:
                plot.set_axis_off()
            else:
                plot.grid(alpha=0.3)
                plot.legend(fontsize=7)
        folder = self.page.parent / "images" / "validation"
        folder.mkdir(parents=True, exist_ok=True)
        figure.savefig(folder / f"{name}.png", dpi=80, metadata={"Software": None})
