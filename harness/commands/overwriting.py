"""Keeping a command's output off the files that it was given."""

import os
from collections.abc import Mapping
from pathlib import Path

from data.errors import InputError


def refuse_to_overwrite(
    flag: str, target: str | None, others: Mapping[str, str | Path | None]
) -> None:
    """`others` maps what each file is, such as "the ratings file", to its name if it has one."""
    for role, other in others.items():
        if target and other and _same(os.path.expanduser(target), os.path.expanduser(other)):
            raise InputError(f"{target} is {role}, and would be lost. Give {flag} another path.")


def _same(first: str, second: str) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return first != "-" and os.path.realpath(first) == os.path.realpath(second)
