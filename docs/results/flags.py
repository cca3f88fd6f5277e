"""A command's flags and their help, read from its parser."""

from argparse import Action, ArgumentParser, _SubParsersAction
from collections.abc import Iterator
from importlib import import_module


def rows(command: str) -> Iterator[tuple[str, str]]:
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
