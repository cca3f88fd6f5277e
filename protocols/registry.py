"""The built-in protocols, and how a name leads to one of them or to a plug-in."""

import pkgutil
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

from data.errors import InputError
from protocols import built_in
from protocols.errors import Refusal
from protocols.he.bfv.backends import BACKENDS
from protocols.he.paillier.keys import check_key_bits
from protocols.interface import Protocol
from protocols.models.kinds import kind_named
from protocols.plugins import loading
from protocols.plugins.plugin import Plugin
from protocols.plugins.protocol import PluginProtocol

Name = str | type[Plugin]
"""A protocol's name, an entry point's, `FILE.py:Class`, `package.module:Class`, `FILE.toml` or a
class."""

PROTOCOLS: tuple[Protocol, ...] = tuple(
    pkgutil.resolve_name(spec)() for specs in built_in.CLASSES.values() for spec in specs
)
"""The first entry with a name gives that protocol's default scheme."""


@dataclass(frozen=True)
class Selection:
    """The protocols that a user asked for, and her options for them."""

    names: Sequence[Name] = ()
    schemes: Sequence[str] = ()
    model: str | None = None
    """The kind of model to serve."""
    iterations: int | None = None
    backend: str | None = None
    key_bits: int | None = None

    @classmethod
    def of(cls, flags: Any, model: str | None) -> Self:
        """From a command's flags, whose protocol and scheme are each a name, a list or None."""
        names, schemes = (
            [] if given is None else given if isinstance(given, list) else [given]
            for given in (flags.protocol, flags.scheme)
        )
        return cls(names, schemes, model, flags.iterations, flags.backend, flags.key_bits)


def resolve(
    wanted: Selection, usual_iterations: int | Mapping[str, int] | None = None, items: int = 0
) -> list[Protocol]:
    """Each wanted protocol that takes so many items, with the options applied. An option that
    none of them can use is an error. `usual_iterations` may be given by the protocol's name."""
    found = select(wanted.names, wanted.schemes, wanted.model)
    found = taking(items, found, each=bool(wanted.names))
    found = configured(found, wanted, usual_iterations)
    check_options(found, wanted)
    return found


def check_options(protocols: Sequence[Protocol], wanted: Selection) -> None:
    check_iterations(protocols, wanted.iterations)
    check_schemes(protocols, wanted.backend, wanted.key_bits)


def configured(
    protocols: Sequence[Protocol],
    wanted: Selection,
    usual_iterations: int | Mapping[str, int] | None = None,
) -> list[Protocol]:
    """The protocols, each with those of the options that it can use."""
    stepped = []
    for protocol in protocols:
        usual = usual_iterations
        steps = usual.get(protocol.name) if isinstance(usual, Mapping) else usual
        stepped += with_iterations([protocol], None, wanted.iterations or steps)
    return with_scheme_options(stepped, wanted.backend, wanted.key_bits, check=False)


def serving(model: str | None, among: Sequence[Protocol] = PROTOCOLS) -> list[Protocol]:
    """The protocols for this kind of model. With None, each serves its default."""
    if model is None:
        return list(among)
    kind = kind_named(model).name
    return [protocol.with_kind(kind) for protocol in among if protocol.serves(kind)]


def named(name: Name) -> list[Protocol]:
    """A protocol on each of its schemes. This runs a plug-in's code, so the name must be the local
    user's, and never one that the other party sent."""
    if ours := [protocol for protocol in PROTOCOLS if protocol.name == name]:
        return ours
    if (source := loading.source_of(name)) is None:
        choices = ", ".join([*built_in.CLASSES, *loading.installed()])
        raise InputError(
            f"There is no protocol {name!r}. Choose from: {choices}; or a plug-in's FILE.py:Class "
            "or FILE.toml."
        )
    plugin = PluginProtocol(source)
    if any(protocol.name == plugin.name for protocol in PROTOCOLS):
        raise InputError(
            f"{source.spec} is named {plugin.name!r}, as a built-in one is. Rename it."
        )
    return [plugin]


def select(
    names: Sequence[Name] = (), schemes: Sequence[str] = (), model: str | None = None
) -> list[Protocol]:
    """The protocols with these names on these schemes. Each name and scheme must be of use.

    No names means every built-in protocol, and no schemes any scheme.
    """
    groups = [named(name) for name in dict.fromkeys(names)]
    if len({group[0].name for group in groups}) < len(groups):
        raise InputError("Two of the plug-ins have the same `name`. Rename one.")
    for group in groups:
        if not serving(model, group):
            others = _names(serving(model))
            raise InputError(
                f"{group[0].name} does not serve {model}. Choose a protocol from: {others}."
            )
    able = serving(model, [protocol for group in groups for protocol in group] or PROTOCOLS)
    known = dict.fromkeys(protocol.scheme for protocol in able)
    for scheme in schemes:
        if scheme not in known:
            cause = f"{_names(able)} does not run on" if names else "There is no scheme"
            raise InputError(f"{cause} {scheme!r}. Choose from: {', '.join(known)}.")
    chosen = [protocol for protocol in able if not schemes or protocol.scheme in schemes]
    for name in (group[0].name for group in groups):
        if all(protocol.name != name for protocol in chosen):
            raise InputError(f"{name} runs on none of the chosen schemes. Leave --scheme out.")
    return chosen


def matching(name: Name | None, scheme: str | None, model: str | None = None) -> list[Protocol]:
    """`select` for a flag that is given once, or not at all."""
    return select([] if name is None else [name], [] if scheme is None else [scheme], model)


def find(name: Name, scheme: str | None = None, model: str | None = None) -> Protocol:
    return matching(name, scheme, model)[0]


def taking(items: int, protocols: Sequence[Protocol], *, each: bool = False) -> list[Protocol]:
    """Those that take so many items. One must, or with `each` one scheme of each protocol."""
    groups = [[p for p in protocols if p.name == one.name] for one in protocols] if each else []
    for group in (protocols, *groups):
        max(group, key=lambda protocol: protocol.most_items).check_items(items)
    return [protocol for protocol in protocols if items <= protocol.most_items]


def _names(protocols: Sequence[Protocol]) -> str:
    return ", ".join(dict.fromkeys(protocol.name for protocol in protocols))


def check_iterations(protocols: Sequence[Protocol], iterations: int | None) -> None:
    if iterations and not any(protocol.iterations for protocol in protocols):
        raise InputError(
            f"{protocols[0].name} takes no --iterations. Leave it out, or use --protocol retrain."
        )


def with_iterations(
    protocols: Sequence[Protocol], iterations: int | None, default: int | None = None
) -> list[Protocol]:
    """Set the steps of those that take several. If `iterations` is given, one of them must."""
    check_iterations(protocols, iterations)
    steps = iterations or default
    return [p.with_iterations(steps) if steps and p.iterations else p for p in protocols]


def check_schemes(protocols: Sequence[Protocol], backend: str | None, key_bits: int | None) -> None:
    """A setting that is given must be of use to one of the protocols."""
    if backend is not None and not any(protocol.backend for protocol in protocols):
        raise InputError("--backend is for protocols on BFV. Leave it out, or choose one of those.")
    if key_bits is not None and not any(protocol.key_bits for protocol in protocols):
        raise InputError(
            "--key-bits is for protocols on Paillier. Leave it out, or choose one of those."
        )


def with_scheme_options(
    protocols: Sequence[Protocol], backend: str | None, key_bits: int | None, *, check: bool = True
) -> list[Protocol]:
    """Set the back end of those on BFV, and the key length of those on Paillier."""
    if backend is not None and backend not in BACKENDS:
        raise InputError(f"There is no back end {backend!r}. Choose from: {', '.join(BACKENDS)}.")
    if key_bits is not None:
        try:
            check_key_bits(key_bits)
        except Refusal as error:
            raise InputError(f"Cannot use --key-bits {key_bits}. {error}") from None
    if check:
        check_schemes(protocols, backend, key_bits)
    copies = [copy(protocol) for protocol in protocols]
    for protocol in copies:
        protocol.backend = protocol.backend and (backend or protocol.backend)
        protocol.key_bits = protocol.key_bits and int(key_bits or protocol.key_bits)
    return copies
