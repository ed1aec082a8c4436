"""The command line. Each command imports what it needs only when it runs."""

import argparse
import atexit
import gc
import importlib
import io
import os
import re
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from unilocpro.errors import UserError
from unilocpro.interruption import Terminated, terminable
from unilocpro.privacy import keep_private
from unilocpro.settings.importing import ImportOptions
from unilocpro.tracking.views import LOCAL_PORT

_KILLED_BY = 128
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    keep_private()
    # The libraries make millions of lasting objects. Looking through those, above all at the exit, takes seconds.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A Greek letter in a table must not end a finished run on a terminal that lacks it.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        module, function = options.command
        with terminable():
            return getattr(importlib.import_module(f"unilocpro.cli.{module}"), function)(options) or 0
    except (UserError, OSError) as error:
        if os.environ.get("UNILOCPRO_DEBUG"):
            raise
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt as interrupt:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        print("\nInterrupted. Finished work is kept: run the same command to go on.", file=sys.stderr)
        return _KILLED_BY + (signal.SIGTERM if isinstance(interrupt, Terminated) else signal.SIGINT)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "unilocpro", description="Locate radio users from CSI, without position labels."
    )
    version = importlib.import_module("unilocpro").__version__
    parser.add_argument(
        "--version", action="version", version=f"unilocpro {version}", help="Print the version."
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, module: str, function: str, purpose: str) -> argparse.ArgumentParser:
        # An abbreviation that works today could clash with a later flag.
        added = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        added.set_defaults(command=(module, function))
        return added

    run = command("run", "experiments", "run", "Simulate or read data, train, evaluate and track.")
    tune = command("tune", "experiments", "tune", "Sweep a pipeline's settings.")
    for added, kind in ((run, "PIPELINE"), (tune, "SWEEP")):
        added.add_argument("name", metavar=kind, help="A name from `unilocpro list`, or a YAML file.")
        added.add_argument(
            "--out", metavar="DIR", help="A folder or URI for the results. Default: runs/NAME."
        )
        added.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="Change a setting."
        )

    locate = command("locate", "files", "locate", "Write the positions of a file's samples.")
    how = locate.add_mutually_exclusive_group(required=True)
    how.add_argument("--model", type=Path, metavar="DIR", help="A trained model.")
    how.add_argument(
        "--site", type=Path, metavar="FILE", help="A site file: geometry and the map, untrained."
    )
    locate.add_argument(
        "--out", type=Path, default=Path("positions.csv"), metavar="FILE", help="CSV, Parquet or GeoJSON."
    )
    locate.add_argument("--ray", action=argparse.BooleanOptionalAction, help="Default: only for large files.")
    locate.add_argument(
        "--no-smoothing",
        dest="smoothing",
        action="store_false",
        help="Keep each sample's own estimate, though times and trajectories are given.",
    )
    imports = command("import", "files", "import_file", "Convert CSI or readings to a Parquet dataset.")
    imports.add_argument("--site", type=Path, required=True, metavar="FILE", help="A site file.")
    imports.add_argument("--out", type=Path, required=True, metavar="DATASET", help="A new folder.")
    inspect = command("inspect", "inspection", "inspect", "Check a recording and its radio, in seconds.")
    inspect.add_argument("--site", type=Path, metavar="FILE", help="A site file, to check against the data.")
    inspect.add_argument("--out", type=Path, metavar="FILE", help="Also write a page, such as health.html.")
    init = command("init", "starting", "init", "Write a site file and a pipeline for a recording.")
    init.add_argument("--map", type=Path, metavar="FILE", help="Default: the one GeoJSON file beside FILE.")
    init.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="Default: this folder.")
    survey = command(
        "survey", "surveying", "survey_site", "Find what a site file and its map got wrong, and correct them."
    )
    survey.add_argument(
        "--site", type=Path, required=True, metavar="FILE", help="A site file. It is never changed."
    )
    survey.add_argument("--out", type=Path, default=Path("survey"), metavar="DIR", help="Default: survey.")
    for added in (locate, imports, inspect, init, survey):
        added.add_argument(
            "file", type=Path, metavar="FILE", help="CSI in any supported format, or a table of readings."
        )
        reading = added.add_argument_group("reading the file")
        for name, field in ImportOptions.model_fields.items():
            action = "store_true" if field.annotation is bool else "store"
            reading.add_argument(
                f"--{name.replace('_', '-')}", action=action, default=None, help=field.description
            )
        # argparse would take a value such as -2e-8 for a flag.
        added._negative_number_matcher = re.compile(r"-\.?\d")

    command("list", "tools", "list_built_in", "List the built-in pipelines and sweeps.")
    ui = command("ui", "browsing", "ui", "Browse the runs in MLflow.")
    ui.add_argument("--port", type=int, default=LOCAL_PORT)
    ui.add_argument("--no-browser", action="store_true", help="Only print the address.")
    command("doctor", "tools", "doctor", "Check the set-up, and compile the kernels.")
    return parser
