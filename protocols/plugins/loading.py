"""From the name that a user typed to a `Plugin` class. Loading one runs its code.

So nothing here may be given a name that came from the other party.
"""

import hashlib
import importlib
import inspect
import math
import os
import sys
from dataclasses import dataclass
from importlib import metadata
from numbers import Integral, Real
from pathlib import Path
from types import ModuleType

import cloudpickle

from data.errors import InputError
from protocols.plugins.faults import raised
from protocols.plugins.plugin import Plugin
from protocols.plugins.programs import adapter
from protocols.plugins.programs import spec as program_spec

ENTRY_POINTS = "cryptorec.protocols"
_LONGEST_NAME = 60
_MOST_BYTES = 1_000_000_000


@dataclass(frozen=True)
class Source:
    """Enough for another process to load the same class."""

    spec: str
    """`FILE.py:Class` or `FILE.toml` with an absolute path, or `package.module:Class`."""
    pickled: bytes = b""
    """The class itself, if it has no file to be loaded from, as in a notebook."""

    @property
    def names_programs(self) -> bool:
        return not self.pickled and _is_toml(self.spec)

    def load(self) -> type[Plugin]:
        if self.pickled:
            return _checked(cloudpickle.loads(self.pickled), self.spec)
        if self.names_programs:
            return _checked(adapter.load(Path(self.spec)), self.spec)
        place, _, name = self.spec.rpartition(":")
        found: object = (module := _module(place))
        for part in name.split("."):
            found = getattr(found, part, None)
        if found is None:
            held = [key for key, value in vars(module).items() if _is_plugin(value)]
            remedy = f"It has: {', '.join(held)}." if held else "It has no subclass of Plugin."
            raise InputError(f"{place} has no class {name!r}. {remedy}")
        return _checked(found, self.spec)

    def digest(self) -> str:
        """Of the files that define the class and its bases, and of any programs."""
        modules = (sys.modules.get(base.__module__) for base in self.load().__mro__)
        files = [file for module in modules if (file := getattr(module, "__file__", None))]
        if self.names_programs:
            files += program_spec.files(Path(self.spec))
        return hashlib.sha256(
            self.pickled + b"".join(Path(f).read_bytes() for f in files)
        ).hexdigest()


def installed() -> list[str]:
    """The names in the entry-point group. Listing them loads nothing."""
    return sorted(metadata.entry_points(group=ENTRY_POINTS).names)


def anchored(spec: str, folder: Path) -> str:
    """The same name, with any file in it taken to lie in `folder`."""
    if _is_toml(spec):
        return str(folder / os.path.expanduser(spec))
    place, _, name = spec.rpartition(":")
    return f"{folder / os.path.expanduser(place)}:{name}" if _is_file(place) else spec


def source_of(given: str | type[Plugin]) -> Source | None:
    """None for a plain name that no installed package claims."""
    if not isinstance(given, str):
        return _source_of_class(_checked(given, getattr(given, "__name__", repr(given))))
    if ":" in given or _is_toml(given):
        return Source(anchored(given, Path.cwd()))
    if _is_file(given):
        raise InputError(f"Name the plug-in's class too, as {given}:Class.")
    for entry in metadata.entry_points(group=ENTRY_POINTS, name=given):
        return Source(f"{entry.module}:{entry.attr}")
    return None


def file_of(plugin: type[Plugin]) -> str:
    if issubclass(plugin, adapter.Programs):
        return str(plugin.path)
    code = getattr(inspect.unwrap(plugin.client), "__code__", None)
    return str(code.co_filename if code else plugin.__module__)


def _is_toml(spec: str) -> bool:
    return spec.lower().endswith(".toml")


def _is_file(place: str) -> bool:
    return place.endswith(".py") or os.sep in place


def _is_plugin(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Plugin) and value is not Plugin


def _source_of_class(plugin: type[Plugin]) -> Source:
    module, name = sys.modules.get(plugin.__module__), plugin.__qualname__
    file = getattr(module, "__file__", None)
    if module and file and module.__name__ != "__main__" and "<locals>" not in name:
        return Source(f"{module.__name__ if module.__package__ else file}:{name}")
    try:
        return Source(name, cloudpickle.dumps(plugin))
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to another process: {error}. Define it in a file."
        ) from None


def _module(place: str) -> ModuleType:
    # Last on the path, so that nothing there hides a library or one of our packages.
    folder = os.path.dirname(place) if _is_file(place) else os.getcwd()
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        return _run_file(place) if _is_file(place) else importlib.import_module(place)
    except InputError:
        raise
    except SyntaxError as error:
        cause = f"{error.filename}, line {error.lineno}: {error.msg}"
    except (Exception, SystemExit) as error:
        absent = isinstance(error, ModuleNotFoundError) and f"{place}.".startswith(f"{error.name}.")
        cause = "no such module is installed" if absent else str(raised(error, "it", place))
    raise InputError(f"Cannot load the plug-in {place}: {cause.rstrip('.')}.")


def _run_file(file: str) -> ModuleType:
    """Once for each content, so that a notebook sees an edit. It writes no `__pycache__`."""
    try:
        text = Path(file).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the plug-in {file}: {error.strerror}.") from None
    name = "cryptorec_plugin_" + hashlib.sha256(os.fsencode(file) + text).hexdigest()[:16]
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = file
        try:
            exec(compile(text, file, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _checked(found: object, spec: str) -> type[Plugin]:
    if not (isinstance(found, type) and issubclass(found, Plugin)):
        raise InputError(f"{spec} is not a subclass of harness.plugins.Plugin.")
    name, tolerance, most = getattr(found, "name", None), found.tolerance, found.max_bytes
    top_k = found.returns_top_k
    missing = " and ".join(sorted(found.__abstractmethods__))
    requirements = {
        f"the method {missing}": not missing,
        f"a `name` of 1 to {_LONGEST_NAME} printable characters, without a colon": (
            isinstance(name, str)
            and 0 < len(name) <= _LONGEST_NAME
            and name.isprintable()
            and ":" not in name
        ),
        "a `tolerance` in stars, from 0 up": isinstance(tolerance, Real)
        and 0 <= tolerance < math.inf,
        "a `returns_top_k` that is a whole number from 1 up, or none": (
            top_k is None or (isinstance(top_k, Integral) and top_k >= 1)
        ),
        f"a `max_bytes` from 1,000 to {_MOST_BYTES:,}": (
            isinstance(most, Integral) and 1000 <= most <= _MOST_BYTES
        ),
    }
    for requirement, met in requirements.items():
        if not met:
            raise InputError(f"The plug-in {spec} needs {requirement}.")
    return found
