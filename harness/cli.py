"""The command line: which commands exist, and how their results become exit codes."""

import argparse
import os
from collections.abc import Sequence
from enum import IntEnum
from importlib import import_module, metadata

from data.errors import DownloadError, InputError
from harness import output
from harness.commands import Execute
from harness.progress import shown_on
from parties.errors import PartyError
from protocols.errors import PluginError, Refusal

COMMANDS = {
    "run": "run one private query between two metered processes, and check it",
    "costs": "rebuild the cost tables, and check them against a baseline",
    "accuracy": "rebuild the accuracy tables: error and top-ten quality of every model",
    "security": "give a verdict on whether a protocol leaks the ratings or the model",
    "claims": "measure each checkable claim of the paper, and say whether it holds",
    "sweep": "run a grid of run, accuracy and security jobs, here or on a cluster",
    "report": "compare protocols from their records: a table, a page, LaTeX or JUnit",
    "train": "train a model on your own ratings, to serve it",
    "import": "make a model file of matrices that were trained elsewhere",
    "serve": "serve models to many Clients, until it is stopped",
    "query": "get private recommendations from a running Server",
    "status": "ask a running Server how it is",
    "keys": "make a key pair for a Server or a Client",
    "data": "list, fetch and describe the datasets",
}
"""Each name is a module of `harness.commands`."""


class Exit(IntEnum):
    FINE = 0
    CHECK_FAILED = 1
    BAD_INPUT = 2
    BROKE_DOWN = 3
    NOT_ESTABLISHED = 4


def dispatch(words: Sequence[str]) -> int:
    arguments = _parser().parse_args(words)
    try:
        return _execute(arguments.execute, arguments)
    except InputError as error:
        output.complain(str(error))
        return Exit.BAD_INPUT
    except (PartyError, DownloadError, Refusal, PluginError) as error:
        output.complain(str(error))
        return Exit.BROKE_DOWN
    except MemoryError:
        output.complain("This machine ran out of memory. Try a smaller dataset or --dim.")
        return Exit.BROKE_DOWN
    except Exception as error:
        if os.environ.get("CRYPTOREC_TRACEBACK"):
            raise
        output.complain(
            f"Unexpected {type(error).__name__}: {error}\n"
            "Set CRYPTOREC_TRACEBACK=1 to see where it arose."
        )
        return Exit.BROKE_DOWN


def _execute(execute: Execute, arguments: argparse.Namespace) -> Exit:
    destination = output.Output(arguments.json)
    with shown_on(output.console(stderr=True)) as progress:
        record, screen = execute(arguments, progress)
    destination.deliver(record, screen)
    for failure in record.failures:
        output.complain(f"Check failed. {failure}")
    if record.failures:
        return Exit.CHECK_FAILED
    for doubt in record.unsettled:
        output.complain(f"Not established. {doubt}")
    return Exit.NOT_ESTABLISHED if record.unsettled else Exit.FINE


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cryptorec",
        description="Private recommendation under homomorphic encryption, metered and checked.",
        epilog="Exit codes: 0 fine, 1 a check failed, 2 bad input or usage, "
        "3 a party or the network failed, 4 with --strict, a secret is not established.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"cryptorec {_version()}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        module = import_module(f"harness.commands.{name}")
        module.configure(
            commands.add_parser(name, help=summary, description=module.__doc__, allow_abbrev=False)
        )
    return parser


def _version() -> str:
    try:
        return metadata.version("cryptorec")
    except metadata.PackageNotFoundError:
        return "(not installed)"
