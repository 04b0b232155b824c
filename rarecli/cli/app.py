"""The commands. Whatever is slow to import is imported by the command that needs it."""

import gc
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from rarecli import __version__, api
from rarecli.cli.interrupts import INTERRUPT_HANDLER
from rarecli.cli.streams import (
    controls_escaped,
    escaping,
    silence_dask_logs,
    stdout_to_stderr,
    unescaped,
)
from rarecli.errors import InputError, RarecliError
from rarecli.execution.garbage import exempt_from_collection

if TYPE_CHECKING:
    from rarecli.config.experiment import Experiment
    from rarecli.runner.progress import Progress

app = typer.Typer(
    help="Rare-event probabilities by multilevel splitting, from a YAML or model file.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

_OUT_OF_MEMORY_ADVICE = {
    "run": "Make a replication smaller, or use fewer --workers.",
    "pilot": "Make a replication smaller, or choose an `importance` that needs no table.",
    "exact": "Make the model smaller, or estimate its answer with `rarecli run`.",
}
"""The advice that each command gives when it runs out of memory."""

Config = Annotated[Path, typer.Argument(help="The YAML file, or a model file.", metavar="CONFIG")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a parameter, a key or a dotted path."
    ),
]
Property = Annotated[
    str | None,
    typer.Option("--property", metavar="TEXT", help="A model file's property, by name or as text."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the JSON document and nothing else.")]
Seed = Annotated[int | None, typer.Option(min=0, metavar="N", help="Override the config's seed.")]


def _load(
    config: Path, settings: list[str] | None, asked: str | None, seed: int | None = None
) -> "Experiment":
    """Return the experiment of a config file, with `--set`, `--property` and `--seed` applied."""
    with exempt_from_collection():
        from rarecli.config.overrides import parse_setting

        overrides = dict(map(parse_setting, settings or ()))
        if asked is not None:
            if "event" in overrides:
                raise InputError("give either --property or --set event=…, not both.")
            overrides["event"] = {"property": asked}
        with stdout_to_stderr():
            return api.load(config, overrides | ({} if seed is None else {"seed": seed}))


@contextmanager
def _progress_display() -> "Iterator[Progress]":
    """Yield a display of progress on standard error, which an interrupt takes down."""
    from rarecli.report.progress import watching

    def on_bar(take_down: Callable[[], None]) -> None:
        INTERRUPT_HANDLER.cleanup = take_down

    # While a bar is up, Rich puts in streams of its own, which would obey colour codes.
    with watching(on_bar, unescaped(sys.stderr)) as progress, controls_escaped():
        yield progress


def _write(file: Path, text: str, language: str) -> None:
    """Write a command's output file, and tell the user if an existing one had to be renamed."""
    from rarecli.storage.outputs import write_output

    if kept := write_output(file, text, language):
        print(f"What was in {file} is kept as {kept}", file=sys.stderr)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rarecli {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Typer needs a function to hang `--version` on."""


@app.command()
def run(
    config: Config,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where the result files go.  [default: results/<name>]"),
    ] = None,
    seed: Seed = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, max=1024, metavar="N", help="Processes.  [default: the usable cores]"),
    ] = None,
    settings: Settings = None,
    asked: Property = None,
    json: Json = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 3 if a row is untrusted.")
    ] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the checkpoint in --out.")
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    entrance_states: Annotated[
        bool, typer.Option("--entrance-states", help="Also write entrance_states.csv.")
    ] = False,
) -> None:
    """Estimate the probability, and write the result files."""
    experiment = _load(config, settings, asked, seed)
    from rarecli.execution.pools import LocalPool

    with ExitStack() as stack:
        stack.enter_context(stdout_to_stderr())
        local = stack.enter_context(closing(LocalPool(workers)))
        with exempt_from_collection():
            if workers and not scheduler:
                local.prepare()  # They load rarecli while this process does.
            from rarecli.cli.results import show_results
            from rarecli.storage.folder import default_folder
            from rarecli.storage.saving import RunOptions, open_run

        folder = out or default_folder(experiment.name)
        options = RunOptions(folder, workers, resume, scheduler, entrance_states)
        progress = stack.enter_context(_progress_display())
        active_run = stack.enter_context(open_run(experiment, options, progress, local))
        if scheduler:
            silence_dask_logs()

        def conclude() -> None:
            """Save the results so far, release the folder and the workers, and print them."""
            with stack:
                results = active_run.save()
            show_results(results, json, folder)

        try:
            INTERRUPT_HANDLER.cleanup = conclude
            results = active_run.complete()
        except BaseException as error:
            # Compiled code that is interrupted may raise something else in its place.
            if not (INTERRUPT_HANDLER.signal or isinstance(error, KeyboardInterrupt)):
                INTERRUPT_HANDLER.cleanup = None
                raise
            INTERRUPT_HANDLER.run_cleanup()
            raise typer.Exit(INTERRUPT_HANDLER.status) from None
        INTERRUPT_HANDLER.run_cleanup()
    if strict and not results.trusted:
        raise typer.Exit(3)


@app.command()
def pilot(
    config: Config,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The tuned config.  [default: <stem>.tuned.yaml]"),
    ] = None,
    seed: Seed = None,
    settings: Settings = None,
    asked: Property = None,
    json: Json = False,
) -> None:
    """Tune, and write a config that needs no more tuning."""
    experiment = _load(config, settings, asked, seed)
    from rarecli.cli.pilots import show_pilot
    from rarecli.storage.folder import config_text
    from rarecli.storage.outputs import check_output

    file = out or Path(f"{config.stem.removesuffix('.tuned')}.tuned.yaml")
    check_output(file, config)
    with stdout_to_stderr(), _progress_display() as progress:
        tuned = api.pilot(experiment, progress=progress)
    _write(file, config_text(tuned.config, file.parent), "yaml")
    show_pilot(tuned, json, file)


@app.command()
def exact(
    config: Config,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write result files here.")
    ] = None,
    settings: Settings = None,
    asked: Property = None,
    json: Json = False,
) -> None:
    """Solve numerically, if the model is small or has a closed form."""
    experiment = _load(config, settings, asked)
    from rarecli.cli.results import show_results
    from rarecli.storage.folder import Folder
    from rarecli.storage.saving import save_solution

    with Folder(out).locked() if out else nullcontext():
        with stdout_to_stderr(), _progress_display() as progress:
            results = api.exact(experiment, progress=progress)
        if out:
            save_solution(results, experiment, Folder(out))
    show_results(results, json, out)


@app.command()
def check(
    config: Config, settings: Settings = None, asked: Property = None, json: Json = False
) -> None:
    """Validate a config, and restate its question in plain words."""
    from rarecli.cli.checking import show_check

    show_check(_load(config, settings, asked), json)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `run` wrote.")],
    format: Annotated[
        Literal["html", "markdown", "latex"],
        typer.Option(case_sensitive=False, help="A page, or the table alone."),
    ] = "html",
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="[default: DIR/report.html; a table is printed]"),
    ] = None,
) -> None:
    """Write an HTML report, or print the table for a paper."""
    from rarecli.report.document import render
    from rarecli.storage.folder import REPORT
    from rarecli.storage.outputs import check_output
    from rarecli.storage.reading import results_file

    with stdout_to_stderr():
        text = render(folder, format)
    if out is None and format != "html":
        print(text, end="")
        return
    file = out or (folder if folder.is_dir() else folder.parent) / REPORT
    check_output(file, results_file(folder))
    _write(file, text, format)
    print(f"Wrote {file}")


@app.command()
def init(
    example: Annotated[str, typer.Argument(help="Which example; --list shows them.")] = "tandem",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The new config.  [default: <example>.yaml]")
    ] = None,
    list_: Annotated[bool, typer.Option("--list", help="List the examples.")] = False,
) -> None:
    """Write a commented starter config."""
    from rarecli.cli import examples

    if list_:
        examples.show_all()
    else:
        examples.write(example, out)


@app.command()
def schema() -> None:
    """Print the config's JSON Schema, for editors."""
    import json

    from rarecli.config.schema import json_schema

    print(json.dumps(json_schema(), indent=1))


def main() -> None:
    """Set up the process's signals and streams, run its command line, and exit."""
    INTERRUPT_HANDLER.install()
    # The work is spread over processes. BLAS threads would only contend with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    sys.stderr = escaping(sys.stderr)  # Python prints a traceback after the command has ended.
    warnings.formatwarning = _warning_formatter(warnings.formatwarning)
    status = exit_status(sys.argv[1:])
    gc.freeze()  # Python would search all that is left for garbage, several times.
    sys.exit(status)


def _warning_formatter(usual: Callable[..., str]) -> Callable[..., str]:
    """Return a formatter that shows rarecli's own warnings, meant for users, with no source line.

    Other warnings go to the `usual` formatter.
    """

    def format_warning(message: object, category: type, file: str, *rest: object) -> str:
        if category is UserWarning and Path(file).is_relative_to(Path(__file__).parents[1]):
            return f"warning: {message}\n"
        return usual(message, category, file, *rest)

    return format_warning


@controls_escaped()
def exit_status(arguments: list[str]) -> int:
    """Run a command line, print any expected error as a message, and return the exit status."""
    try:
        try:
            app(arguments, prog_name="rarecli")
        finally:
            gc.unfreeze()  # The caller may go on living.
            sys.stdout.flush()
    except SystemExit as ending:
        return INTERRUPT_HANDLER.status if INTERRUPT_HANDLER.signal else int(ending.code or 0)
    except RarecliError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        return _fail(f"out of memory. {_OUT_OF_MEMORY_ADVICE.get(arguments[0], '')}".strip(), 1)
    except BaseException as error:
        if INTERRUPT_HANDLER.signal or isinstance(error, KeyboardInterrupt):
            return INTERRUPT_HANDLER.status
        if not isinstance(error, OSError):
            raise
        if error.filename is None:  # Python would fail once more, flushing it at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        if isinstance(error, BrokenPipeError):
            return 1
        return _fail(f"{error.filename or 'standard output'}: {error.strerror or error}.", 1)
    return 0


def _fail(message: str, status: int) -> int:
    """Print an error message to standard error, and return `status`."""
    print(f"error: {message}", file=sys.stderr)
    return status
