"""A command's flags and their help, read from its parser."""

import re
from argparse import Action, ArgumentParser, _SubParsersAction
from collections.abc import Iterator
from importlib import import_module
from itertools import takewhile

_EXPLAINED_AT = {"train": "../guide/own-data.md#train", "run": "../reference/run.md#flags"}
"""A flag with the same help as in one of these commands is explained only there."""


def rows(command: str) -> Iterator[tuple[str, str]]:
    own, shared = list(_helps(command)), []
    for other, link in takewhile(lambda pair: pair[0] != command, _EXPLAINED_AT.items()):
        theirs = set(_helps(other))
        if same := [re.sub(" [^`]*", "", row[0]) for row in own if row in theirs]:
            shared.append((", ".join(same), f"As for [`{other}`]({link})"))
        own = [row for row in own if row not in theirs]
    yield from (*own, *shared)


def _helps(command: str) -> Iterator[tuple[str, str]]:
    """Each flag as it is typed, and its help. `command` may end in an action: `data fetch`."""
    name, *actions = command.split()
    parser = ArgumentParser(add_help=False)
    import_module(f"harness.commands.{name}").configure(parser)
    for action in actions:
        parser = _actions(parser)[action]
    for action, its_parser in _actions(parser).items():
        yield f"`{action}`", _escaped(its_parser.description or "")
    for flag in parser._actions:
        if flag.dest != "help" and not isinstance(flag, _SubParsersAction):
            required = " (required)" if flag.required and flag.option_strings else ""
            yield f"`{_typed(flag)}`", _escaped((flag.help or "") % vars(flag) + required)


def _actions(parser: ArgumentParser) -> dict[str, ArgumentParser]:
    return next((a.choices for a in parser._actions if isinstance(a, _SubParsersAction)), {})


def _typed(flag: Action) -> str:
    value = flag.metavar or "|".join(map(str, flag.choices or [flag.dest.upper()]))
    values = {0: "", "?": f"[{value}]", "+": f"{value}...", "*": f"[{value}...]"}
    shown = value if flag.nargs is None else values[flag.nargs]
    return f"{', '.join(flag.option_strings)} {shown}".strip()


def _escaped(text: str) -> str:
    """Help as Markdown, in which a bare `*`, `_` or `<` could be read as markup."""
    parts = text.split("`")
    parts[::2] = (part.translate({ord(c): f"\\{c}" for c in "*_<"}) for part in parts[::2])
    return "`".join(parts)
