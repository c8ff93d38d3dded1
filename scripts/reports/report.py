"""A report, and its three forms: terminal text, JSON and one HTML page."""

import base64
import io
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wdrl_gym.io import PathLike, stamp, to_json, write_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes


LEADING = -1  # as a picture's `table`: it comes before all the tables


@dataclass(frozen=True)
class Table:
    """Rows are text already. `caption` says how to read them."""

    title: str
    header: list[str]
    rows: list[list[str]]
    caption: str = ""


@dataclass(frozen=True, eq=False)
class Picture:
    """A report's first picture stands beside its conclusion. Each other one follows the table with index `table`.

    With a `name` it is also saved beside the page, in each of `formats`.
    """

    ax: "Axes"
    caption: str
    name: str = ""
    formats: tuple[str, ...] = ("png",)
    table: int = 0

    def encoded(self, kind: str) -> bytes:
        buffer = io.BytesIO()
        # Leave out the date and the library's address, so that the same result gives the same file.
        metadata = {"CreationDate": None, "Creator": None} if kind == "pdf" else {"Software": None}
        self.ax.figure.savefig(buffer, format=kind, metadata=metadata)  # type: ignore[union-attr]
        return buffer.getvalue()


@dataclass(frozen=True, eq=False)
class Report:
    """What a subcommand found. `conclusion` says it in brief, and `passed` is false if a check failed."""

    title: str
    conclusion: str
    data: Mapping[str, Any]
    _tables: list[Table]
    _pictures: Callable[[], Iterable[Picture]]
    notes: list[str] = field(default_factory=list)
    passed: bool = True
    _files: Mapping[str, str] = field(default_factory=dict)

    def json(self) -> str:
        """The report as `--json` prints it."""
        return to_json("report", {"title": self.title, "conclusion": self.conclusion, "notes": self.notes, **self.data})

    def show(self) -> None:
        """Print it."""
        import rich.box
        import rich.table
        from rich.console import Console

        console = Console(markup=False, highlight=False, emoji=False)
        if not console.is_terminal:
            console.width = max(console.width, 150)
        console.print(self.conclusion, style="bold")
        for table in self._tables:
            grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
            for name in table.header:
                grid.add_column(name, overflow="fold")
            for row in table.rows:
                grid.add_row(*row)
            console.print(f"\n{table.title}", style="bold")
            console.print(grid)
            if table.caption:
                console.print(table.caption, style="dim")
        for note in self.notes:
            console.print(f"\nNote: {note}")

    def save(self, folder: PathLike) -> Path:
        """Write report.json and the self-contained report.html, and return the latter's path."""
        import jinja2

        out, images = Path(folder), []
        write_file(out / "report.json", self.json())
        for name, text in self._files.items():
            write_file(out / name, text)
        for picture in self._pictures():
            png = picture.encoded("png")
            images.append({"png": base64.b64encode(png).decode(), "caption": picture.caption, "table": picture.table})
            for kind in picture.formats if picture.name else ():
                write_file(out / f"{picture.name}.{kind}", png if kind == "png" else picture.encoded(kind))
        template = jinja2.Template(files(__package__).joinpath("page.html").read_text("utf-8"), autoescape=True)
        page = template.render(report=self, tables=self._tables, images=images, **stamp("report"))
        return write_file(out / "report.html", page)


def markdown(command: str, paragraphs: Iterable[str], tables: Iterable[Table], images: Mapping[str, str]) -> str:
    """A leaderboard as a page. `images` gives each picture's caption. One that is a table's title goes with that."""

    def text(words: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", " ".join(words.split()))

    def shown(is_chosen: Callable[[str], bool]) -> list[str]:
        return [f"![{text(caption)}]({name}.png)" for name, caption in images.items() if is_chosen(caption)]

    tables = list(tables)
    origin = "<!-- Written by wdrl {command}: {format} {format_version} -->".format(command=command, **stamp("report"))
    page = [f"{origin}\n# Leaderboard", *shown(lambda caption: all(caption != table.title for table in tables))]
    page += [text(paragraph) for paragraph in paragraphs if paragraph]
    for table in tables:
        rows = (table.header, ["---"] * len(table.header), *table.rows)
        page += [f"## {text(table.title)}", *shown(table.title.__eq__)]
        page.append("\n".join("| " + " | ".join(map(text, row)) + " |" for row in rows))
    return "\n\n".join(page) + "\n"
