"""The command line. Each command imports what it needs, so that `--help` answers at once."""

import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eigentape import __version__
from eigentape.engine.errors import InputError

if TYPE_CHECKING:
    from eigentape.config.model import Config

app = typer.Typer(
    help="Replay or paper-trade price bars through strategies. It never sends a real order.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR")]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where to write. By default a new folder in runs/."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result in DIR.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as strategies.ma.fast=5."),
]
Workers = Annotated[int | None, typer.Option(min=1, max=512, help="By default, one per core.")]

_DEMO = {
    "feed": {"type": "synthetic", "kind": "cycle", "symbols": 4, "length": 1200},
    "strategies": [
        {"type": "rd", "window": 110},
        {"type": "pca_hmm", "window": 250, "max_states": 3},
        {"type": "ma"},
    ],
}


def _version(asked: bool) -> None:
    if asked:
        print(f"eigentape {__version__}")
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show it.")] = False,
) -> None:
    pass


def _load(config: Path, overrides: list[str] | None) -> "Config":
    from eigentape import terminal
    from eigentape.config.model import load_config

    terminal.start_logging()
    return load_config(config, overrides or ())


@app.command()
def run(
    config: ConfigFile, out: Out = None, overrides: Overrides = None, overwrite: Overwrite = False
) -> None:
    """Replay a config, compare its strategies and write a run folder."""
    _replay(_load(config, overrides), config.stem, out, overwrite)


@app.command()
def demo(out: Out = None, overwrite: Overwrite = False) -> None:
    """Run three strategies on made-up prices with a planted cycle."""
    from eigentape import terminal
    from eigentape.config.model import load_config

    terminal.start_logging()
    _replay(load_config(_DEMO), "demo", out, overwrite)


def _replay(config: "Config", label: str, out: Path | None, overwrite: bool) -> None:
    from eigentape import folder, formats, running, terminal

    out = out or folder.new_folder(label)
    try:
        with terminal.progress("bars") as progress:
            result = running.run_config(config, out, overwrite, progress)
    except KeyboardInterrupt:
        kept = (
            f"{out} holds the run so far, marked incomplete" if out.exists() else "no bar was run"
        )
        terminal.say(f"Stopped: {kept}.", stderr=True)
        raise
    summary = result.summary
    terminal.say(f"{formats.span_text(summary)}\n")
    terminal.show(formats.comparison(summary), summary["notices"], summary["warnings"])
    terminal.say(f"Report: {out / 'report.html'}")
    _fail_on(running.failures(result))


def _fail_on(failures: list[str]) -> None:
    from eigentape import terminal

    for failure in failures:
        terminal.say(f"error: {failure}", "red", stderr=True)
    if failures:
        raise typer.Exit(1)


@app.command()
def data(
    path: Annotated[Path, typer.Argument(help="A price file, a folder or a glob.")],
    csv: Annotated[bool, typer.Option("--csv", help="Print the bars as plain CSV.")] = False,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A reader's option, such as date_order=dmy."
        ),
    ] = None,
) -> None:
    """Show how a price file is read, and what is wrong with it."""
    from eigentape import inspection, storage, terminal
    from eigentape.config.model import files_feed

    reading = files_feed(path, overrides or ()).read()
    if csv:
        storage.write_csv(sys.stdout.buffer, inspection.as_table(reading))
    else:
        terminal.show(inspection.describe(reading))
    for notice in reading.notices():
        terminal.say(notice, stderr=csv)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console in an old code page
    try:
        app(prog_name="eigentape")
    except (InputError, OSError) as error:
        from eigentape import terminal

        terminal.say(f"error: {error}", "red", stderr=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
