"""The `wdrl` command. Subcommands import the library only when they run, so that help is quick."""

import io
import sys
from typing import Annotated

import typer

from .commands.agents import benchmark, compare, sweep, train
from .commands.fit import fit
from .commands.solution import reproduce, solve, validate
from .commands.tune import tune
from .wiring import command

app = typer.Typer(
    help="Wasserstein distributionally robust LQ control: solve it exactly, and score agents against it.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"wdrl-gym {version('wdrl-gym')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


for function in (solve, compare, validate, reproduce, train, sweep, benchmark, fit, tune):
    app.command()(command(function))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A name that the output cannot encode must not end the command.
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="wdrl")
