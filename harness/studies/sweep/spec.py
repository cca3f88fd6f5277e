"""Read a spec into jobs. Each command's own parser says which settings it has."""

import difflib
import math
import re
import tomllib
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NoReturn

from data.datasets import NAMES
from data.errors import InputError
from protocols.plugins import loading
from reports.sweep.record import Setting

VERSION = 1
_MOST_JOBS = 100_000
Commands = Mapping[str, Callable[[ArgumentParser], None]]
"""The commands that a job may run, each with the function that adds its flags to a parser."""
_REFUSED = {
    "json": "give --json to the sweep",
    "format": "give --format to the sweep",
    "cluster": "give --cluster to the sweep",
    "plots": "draw them with `cryptorec accuracy --plots`",
}


@dataclass(frozen=True)
class Job:
    name: str
    """`run 2.3` is the third point in the grid of the second `[[run]]` table."""
    command: str
    settings: Mapping[str, Setting]
    """As the spec gives them."""
    arguments: Namespace
    """As the command takes them, with absolute paths."""


class _Parser(ArgumentParser):
    def __init__(self, configure: Callable[[ArgumentParser], None]) -> None:
        super().__init__(add_help=False, allow_abbrev=False)
        self.flags: dict[str, tuple[str, Action]] = {}
        configure(self)

    def add_argument(self, *names: str, **settings: Any) -> Action:
        action = super().add_argument(*names, **settings)
        self.flags |= {flag[2:].replace("-", "_"): (flag, action) for flag in action.option_strings}
        return action

    def error(self, message: str) -> NoReturn:
        message = message.replace("the following arguments are required", "it needs the settings")
        message = re.sub(r"^argument --([\w-]+)", r"`\1`", message)
        raise InputError(f"{message.replace(' --', ' ')}.")

    def parse(self, settings: Mapping[str, Setting]) -> Namespace:
        words = []
        for key, value in settings.items():
            flag, action = self.flags[key]
            if action.nargs != 0 and not isinstance(value, bool):
                words.append(f"{flag}={value}")
            elif action.nargs != 0 or not isinstance(value, bool):
                wanted = "a number or text" if action.nargs != 0 else "true or false"
                raise InputError(f"`{key}` takes {wanted}, not {str(value).lower()}.")
            elif value:
                words.append(flag)
        return self.parse_args(words)


def read(path: Path, commands: Commands) -> list[Job]:
    tables = _tables(path, commands)
    jobs: list[Job] = []
    for command, each in tables.items():
        parser = _Parser(commands[command])
        for number, table in enumerate(each, 1):
            try:
                grid = _grid(table, parser, _MOST_JOBS - len(jobs))
                for point, settings in enumerate(grid, 1):
                    arguments = _anchored(parser.parse(settings), path.absolute().parent)
                    jobs.append(Job(f"{command} {number}.{point}", command, settings, arguments))
            except InputError as error:
                raise InputError(f"{path}, job {command} {number}: {error}") from None
    if not jobs:
        raise InputError(f"{path} has no jobs. Add a [[run]], [[accuracy]] or [[security]] table.")
    return jobs


def _tables(path: Path, commands: Commands) -> dict[str, list[dict[str, Any]]]:
    try:
        tables = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    version = tables.pop("version", None)
    if version is None:
        raise InputError(f"{path} has no version. Make its first line: version = {VERSION}")
    if type(version) is not int or version != VERSION:
        raise InputError(f"{path} has version {version!r}, and this release reads {VERSION}.")
    for command, each in tables.items():
        if command not in commands:
            raise InputError(
                f"{path} has the unknown key `{command}`. Every setting belongs in a [[run]], "
                "[[accuracy]] or [[security]] table."
            )
        if not isinstance(each, list) or not all(isinstance(table, dict) for table in each):
            raise InputError(f"{path}: begin each job with [[{command}]], in double brackets.")
    return tables


def _grid(table: Mapping[str, Any], parser: _Parser, room: int) -> Iterator[dict[str, Setting]]:
    axes: dict[str, list[Setting]] = {}
    for written, given in table.items():
        key = written.replace("-", "_")
        if key not in parser.flags:
            known = [name for name in parser.flags if name not in _REFUSED]
            close = difflib.get_close_matches(key, known, 1)
            remedy = f"Did you mean `{close[0]}`?" if close else f"Choose from: {', '.join(known)}."
            raise InputError(f"there is no setting `{written}`. {remedy}")
        if key in _REFUSED:
            raise InputError(f"`{written}` is not for a job: {_REFUSED[key]}.")
        if key in axes:
            raise InputError(f"`{written}` is given twice.")
        if given == []:
            raise InputError(f"`{written}` is an empty list, which would give no jobs.")
        axes[key] = [_value(written, v) for v in (given if isinstance(given, list) else [given])]
    if math.prod(map(len, axes.values())) > room:
        raise InputError(f"its lists take the sweep past {_MOST_JOBS:,} jobs. Shorten them.")
    return (dict(zip(axes, point, strict=True)) for point in product(*axes.values()))


def _value(key: str, given: object) -> Setting:
    """A list within the list is one value, as a flag would take it with commas."""
    if isinstance(given, list) and given and not any(isinstance(part, list) for part in given):
        return ",".join(str(_value(key, part)) for part in given)
    if not isinstance(given, bool | int | float | str) or "\0" in str(given):
        raise InputError(f"`{key}` takes a number, text, true or false, or a list of those.")
    return given


def _anchored(arguments: Namespace, folder: Path) -> Namespace:
    def anchored(path: Path) -> Path:
        try:
            return folder / path.expanduser()
        except RuntimeError:
            raise InputError(f"{path} begins with a home folder that does not exist.") from None

    for key, value in vars(arguments).items():
        if isinstance(value, Path):
            setattr(arguments, key, anchored(value))
    if isinstance(getattr(arguments, "protocol", None), list):
        arguments.protocol = [loading.anchored(name, folder) for name in arguments.protocol]
    elif getattr(arguments, "protocol", None):
        arguments.protocol = loading.anchored(arguments.protocol, folder)
    if arguments.dataset and arguments.dataset not in NAMES:
        arguments.dataset = str(anchored(Path(arguments.dataset)))
    return arguments
