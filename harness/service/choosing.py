"""Which of a Server's offers a Client takes."""

from collections.abc import Sequence

from data.errors import InputError
from parties.errors import PartyError
from parties.net import wire
from protocols import registry
from protocols.interface import Protocol
from protocols.models.kinds import KINDS
from protocols.plugins.protocol import SCHEME

_DEFAULT_PROTOCOL = "pretrained"
_NAMES_SHOWN = 20


def choose(
    offers: Sequence[wire.Listing],
    catalogues: Sequence[str],
    wanted: Protocol | None,
    scheme: str | None,
) -> list[tuple[wire.Listing, Protocol]]:
    """One offer for each catalogue, in the order named. With none named, the Server's only one."""
    held = list(dict.fromkeys(offer.catalogue for offer in offers))
    listed = ", ".join(map(repr, held[:_NAMES_SHOWN]))
    if len(held) > _NAMES_SHOWN:
        listed += f" and {len(held) - _NAMES_SHOWN:,} more"
    if not catalogues and len(held) > 1:
        raise InputError(
            f"The Server has {len(held):,} catalogues: {listed}. Choose with --catalogue."
        )
    chosen = []
    for name in dict.fromkeys(catalogues or held):
        if name not in held:
            remedy = (
                "Its only one has no name: leave out --catalogue"
                if held == [""]
                else f"Choose from: {listed}"
            )
            raise InputError(f"The Server has no catalogue {name!r}. {remedy}.")
        chosen.append(_pick([each for each in offers if each.catalogue == name], wanted, scheme))
    return chosen


def _pick(
    offers: Sequence[wire.Listing], named: Protocol | None, scheme: str | None
) -> tuple[wire.Listing, Protocol]:
    whose = f" for catalogue {offers[0].catalogue!r}" if offers[0].catalogue else ""
    protocol = named.name if named else None
    known = {offer: found for offer in offers if (found := _known(offer, named))}
    if not known:
        if plugins := [offer.protocol for offer in offers if offer.scheme == SCHEME]:
            raise InputError(
                f"The Server offers only plug-ins{whose}: {', '.join(plugins[:_NAMES_SHOWN])}. "
                "Give --protocol your own copy of one, as FILE.py:Class."
            )
        raise PartyError(
            f"This release knows nothing that the Server offers{whose}. Upgrade cryptorec."
        )
    fitting = [o for o in known if protocol in (None, o.protocol) and scheme in (None, o.scheme)]
    fitting = [offer for offer in fitting if offer.protocol == _DEFAULT_PROTOCOL] or fitting
    if len({offer.protocol for offer in fitting}) == 1:
        best = max(fitting, key=lambda offer: known[offer].preferred)
        return best, known[best]
    wanted = " on ".join(filter(None, (protocol, scheme)))
    cause = "offers several protocols" if fitting else f"does not offer {wanted}"
    choices = ", ".join(dict.fromkeys(f"{offer.protocol} on {offer.scheme}" for offer in known))
    raise InputError(f"The Server {cause}{whose}. Give --protocol and --scheme one of: {choices}.")


def _known(offer: wire.Listing, named: Protocol | None) -> Protocol | None:
    """A Server may offer more than this Client has, and its names must never load code."""
    if offer.kind not in KINDS:
        return None
    able = registry.serving(offer.kind, [*registry.PROTOCOLS, *([named] if named else [])])
    return next((p for p in able if (p.name, p.scheme) == (offer.protocol, offer.scheme)), None)
