"""What all subcommands share: the problem's options, the output, progress, and exit codes."""

import functools
import inspect
import logging
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from wdrl_gym import Problem

    from .reports.report import Report

PROBLEM = (
    "A problem file, a robot's MJCF or URDF file, an environment's id, random:SEED, or a preset: robust, two-state, "
    "near-threshold, six-state, quadruple-tank, two-area-grid, building, sensor, pendulum, two-link-arm or "
    "six-joint-arm."
)

NO_PROBLEM = (
    "WARNING: NO PROBLEM WAS GIVEN, so your log is used with two-state, the paper's example. Any controller from this "
    "run is for that plant, and not for yours. Name your problem file first or, with no model, use wdrl fit."
)
Out = Annotated[Path | None, typer.Option(help="A folder for report.html and report.json.")]
Seed = Annotated[int, typer.Option(help="The random seed.")]
Export = Annotated[Path | None, typer.Option(help="Write the controller to this .json or .mat file.")]
Force = Annotated[bool, typer.Option("--force", help="Let --save and --export replace any file.")]
Integral = Annotated[bool, typer.Option("--integral", help="Add integral action on the outputs that have set points.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]


def _log_option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Reading a log")


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """A subcommand that takes one of these, or of its subclass, gets its fields as arguments."""

    drop_missing: Annotated[bool, _log_option("Leave out rows with a missing value.", "--drop-missing")] = False
    missing: Annotated[str | None, _log_option("Sentinel values that mean missing, as ERR,-9999.")] = None
    decimal: Annotated[str | None, _log_option("The decimal separator, if it cannot be told from the file.")] = None
    encoding: Annotated[str | None, _log_option("The text encoding, if the guess is wrong.")] = None
    sheet: Annotated[str | None, _log_option("The sheet of a workbook that has several.")] = None
    header_row: Annotated[int | None, _log_option("The row of the columns' names, from 1; 0 if there is none.")] = None
    first_row: Annotated[int | None, _log_option("The first row of data.")] = None
    last_row: Annotated[int | None, _log_option("The last row of data.")] = None
    time: Annotated[str | None, _log_option("The columns that hold the time, or none.")] = None
    time_format: Annotated[str | None, _log_option("The date format, such as '%d.%m.%Y %H:%M'.")] = None
    time_unit: Annotated[str | None, _log_option("The unit of a numeric time: ns, us, ms, s, min, h or d.")] = None
    tag: Annotated[str | None, _log_option("The column that names each row's signal in a long table, or none.")] = None
    hold: Annotated[str | None, _log_option("The columns that are logged only on a change; with --resample.")] = None
    differences: Annotated[str | None, _log_option("The columns that are running totals, or none.")] = None

    def given(self, keys: Iterable[str] = ()) -> dict[str, Any]:
        """Those of these settings that are not at their defaults; by default, of all."""
        values = {key: getattr(self, key) for key in keys or vars(self)}
        return {key: value for key, value in values.items() if value is not None and value is not False}


@dataclass(frozen=True)
class ProblemOptions(LogOptions):
    problem: Annotated[str, typer.Argument(help=PROBLEM)] = "two-state"
    penalty: Annotated[float | None, typer.Option(help="Replace the penalty; inf is plain LQG.")] = None
    horizon: Annotated[float | None, typer.Option(help="Replace the horizon.", metavar="N")] = None
    samples: Annotated[Path | None, _log_option("The log: text, a workbook, NPY, MAT or Parquet.")] = None
    columns: Annotated[str | None, _log_option("Its disturbance columns, as NAME,NAME or positions.")] = None
    states: Annotated[str | None, _log_option("Its state columns, if disturbances must be inferred.")] = None
    controls: Annotated[str | None, _log_option("Its control columns, with --states.")] = None
    resample: Annotated[bool, _log_option("Average the rows over each stage of the plant.", "--resample")] = False

    def load(self, penalty: float | None = None) -> "Problem":
        """The problem. `penalty` stands in where the command will choose one itself."""
        from wdrl_gym import InputError, load_problem
        from wdrl_gym.io import LOG_KEYS

        log = self.given(LOG_KEYS[1:])
        if log and self.samples is None:
            raise InputError(
                f"--{next(iter(log)).replace('_', '-')} describes the file given by --samples. Add --samples, "
                "or put the setting in the problem file's samples table."
            )
        samples = None if self.samples is None else {"file": self.samples, **log}
        chosen = penalty if self.penalty is None else self.penalty
        return load_problem(self.problem, penalty=chosen, horizon=self.horizon, samples=samples)


def command(function: Callable[..., "Report"]) -> Callable[..., None]:
    """Make a subcommand of a function that returns a report.

    A user's mistake exits with 2 and one message. A report whose check failed exits with 1.
    """
    own = dict(inspect.signature(function).parameters)
    group = own.pop("options", None)
    shared = dict(inspect.signature(group.annotation).parameters) if group else {}
    as_json = inspect.Parameter("as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Json)
    context = inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)

    @functools.wraps(function)
    def run(context: typer.Context, as_json: bool, **given: Any) -> None:
        from wdrl_gym import InputError, MissingExtraError

        source = context.get_parameter_source("problem")
        lacks_problem = given.get("samples") is not None and source is not None and source.name == "DEFAULT"
        if group:
            given["options"] = group.annotation(**{key: given.pop(key) for key in shared})
        try:
            with _messages_to_stderr():
                if lacks_problem:
                    note(NO_PROBLEM)
                report = function(**given)
                if lacks_problem:
                    report.notes.insert(0, NO_PROBLEM)
                if given["out"] is not None:
                    note(f"Wrote {report.save(given['out'])}")
        except (InputError, MissingExtraError) as error:
            note(f"Error: {error}")
            raise typer.Exit(2) from None
        if as_json:
            sys.stdout.write(report.json())
        else:
            report.show()
        raise typer.Exit(0 if report.passed else 1)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (context, *shared.values(), *own.values(), as_json)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def note(text: object) -> None:
    """A line on standard error."""
    print(text, file=sys.stderr)


class _NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@contextmanager
def _messages_to_stderr() -> Iterator[None]:
    """Show what was read, each warning once, and whatever a user's own agent prints."""
    logger, handler = logging.getLogger("wdrl_gym"), _NoteHandler()
    level, warn_once = logger.level, functools.cache(note)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.showwarning = lambda message, *_, **__: warn_once(f"Warning: {message}")
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[..., None]]:
    """Yields `update(done, total, status="")`. Where standard error is no terminal, it prints a few lines."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console, shown = Console(stderr=True), -1
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=None)

        def update(done: int, total: int, status: str = "") -> None:
            nonlocal shown
            bar.update(task, completed=done, total=total, description=f"{title} {status}")
            if not console.is_terminal and 10 * done // total > shown:
                shown = 10 * done // total
                note(f"{title}: {done:,} of {total:,} {status}".rstrip())

        yield update


def require_free(save: Path | None, export: Path | None, out: Path | None, force: bool) -> None:
    """Refuse outputs that clash, or that would replace anything but an earlier controller."""
    from wdrl_gym import InputError, load_controller

    report = [] if out is None else [out / "report.json"]
    paths = [path.resolve() for path in (save, export, *report) if path is not None]
    if len(set(paths)) < len(paths):
        raise InputError("--save, --export and --out name the same file. Give each its own.")
    if export is not None and export.exists():
        with suppress(InputError):
            load_controller(export)
            export = None
    for path in (save, export):
        if path is not None and path.exists() and not force:
            raise InputError(f"{path} exists. Choose another name, or add --force to replace it.")


def numbers(name: str, text: str | None) -> list[float] | None:
    """The numbers of an option such as --shift 0.1,-0.2."""
    from wdrl_gym import InputError

    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--{name} must be numbers with commas between them, got {text!r}.") from None
