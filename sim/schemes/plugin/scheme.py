"""A plug-in as the games and the audits meet it."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import ClassVar

from sim.evidence import containers, needs
from sim.evidence.audit import declared_in
from sim.evidence.fields import Field, View
from sim.evidence.findings import Log, Place
from sim.evidence.messages import (
    QUERY_DISTINGUISHERS,
    Message,
    MessageDistinguisher,
    constant_parts,
)
from sim.schemes import variants
from sim.schemes.base import Repeats, Revealed, Scheme, Traits
from sim.schemes.plugin import audits, hooks, sight
from sim.schemes.plugin.messages import Keyring, Round, ciphertext_fields, keys_of
from sim.schemes.plugin.reader import Ciphertext, ReadKey
from sim.schemes.sizes import Sizes
from sim.schemes.variants import Controls


class PluginScheme(Scheme[Keyring, Round]):
    traits = Traits(known_format=False, sanitises_apart=False, takes_any_model=False)
    # A plug-in may be slow.
    sizes = Sizes(small_items=(18,), wide_items=36, drawn_items=36, drawn_dim=4)
    watcher = staticmethod(sight.watcher)
    meets = frozenset()
    audits = tuple(declared_in(audits))
    query_distinguishers: ClassVar[Mapping[str, MessageDistinguisher]] = {
        "query-lengths": QUERY_DISTINGUISHERS["query-lengths"],
        "query-parts": constant_parts,
        "repeated-ciphertexts": QUERY_DISTINGUISHERS["repeated-ciphertexts"],
    }
    reply_byte_distinguishers: ClassVar[Mapping[str, MessageDistinguisher]] = {
        "reply-parts": constant_parts
    }

    def open_keys(self, client: Revealed, keys: Sequence[bytes]) -> Keyring:
        return Keyring(client, keys_of(client))

    def with_server(self, key: Keyring, server: Revealed) -> Keyring:
        return replace(key, server=server)

    def open_query(self, key: Keyring, parts: Sequence[bytes]) -> Round:
        return Round.of("client", parts, key)

    def open_reply(self, key: Keyring, parts: Sequence[bytes]) -> Round:
        return Round.of("server", parts, key)

    def key_meets(self, key: Keyring) -> set[needs.Need]:
        has = {
            needs.SECRET_KEY: key.keys or key.client.secrets,
            needs.READABLE_KEY: key.keys,
            needs.VIEW: key.keys or key.client.view is not None,
        }
        return {need for need, met in has.items() if met}

    def query_meets(self, query: Round) -> set[needs.Need]:
        opened = query.ciphertexts or len(hooks.randomness(query))
        return {needs.QUERY_RANDOMNESS} if opened else set()

    def audit_parameters(self, key: Keyring, log: Log) -> None:
        for each in key.keys:
            each.audit_parameters(_of_owner(each, log))

    def audit_secret_key(self, key: Keyring, log: Log) -> None:
        """One secret may serve under several plaintext moduli. A Server's key may last."""
        distinct = {repr(each.secret_forms()): each for each in key.keys}
        for each in distinct.values():
            own = _of_owner(each, log)
            with nullcontext(own) if each.owner == "client" else own.apart() as kept:
                each.audit_secret(kept)

    def audit_encryption(self, query: Round, log: Log) -> None:
        by_key: dict[ReadKey, list[tuple[str, Ciphertext]]] = {}
        for name, ciphertext in query.ciphertexts:
            by_key.setdefault(ciphertext.key, []).append((name, ciphertext))
        for key, each in by_key.items():
            each[0][1].audit_encryption(each, log)
            if key.owner == "server":
                log.incomplete(
                    "the Client computes under the Server's key, and how she re-randomises and "
                    "floods her results is not examined",
                    "Have that step reviewed by other means",
                )
        hooks.audit_randomness(hooks.randomness(query), log)

    def audit_rerandomising(self, reply: Round, evaluation: Round, log: Log) -> None:
        hooks.audit_randomness(hooks.randomness(reply), log)

    def audit_repeats(self, repeats: Repeats[Round], log: Log) -> None:
        audits.rerandomising(repeats, log)

    def secret_forms(self, party: Revealed) -> Mapping[str, bytes | int]:
        forms: dict[str, bytes | int] = {}
        for index, key in enumerate(keys_of(party)):
            label = f" (key {index})" * bool(index)
            forms |= {name + label: form for name, form in key.secret_forms().items()}
        return forms | {f"secret {index}": secret for index, secret in enumerate(party.secrets)}

    def unpacked(self, opened: Round, log: Log) -> Sequence[tuple[str, bytes]]:
        if opened.contents.cut_short:
            log.incomplete(
                f"a message is nested over {containers.MOST_DEPTH} deep, or unpacks to over "
                f"{containers.MOST_BYTES // 10**6} MB or {containers.MOST_PIECES:,} pieces",
                "Send it in a simpler form",
            )
        return list(opened.unpacked())

    def holds_ciphertexts(self, reply: Round) -> bool:
        return bool(reply.owned_by("client"))

    def view(self, key: Keyring, messages: Sequence[Round], viewer: str) -> View:
        fields: dict[str, Field] = {}
        for index, sent in enumerate(messages, 1):
            fields |= {f"round {index}, {name}": each for name, each in sent.fields()}
        for index, ciphertext in enumerate(_unlocated(key, messages, viewer)):
            own = ciphertext_fields(ciphertext, with_key=True)
            fields |= {f"decryption {index}, {name}": each for name, each in own.items()}
        if viewer == "client" and key.client.view is not None:
            fields |= hooks.view_fields(key.client.view)
        return fields

    def needs_client(self, key: Keyring, replies: Sequence[Round]) -> bool:
        return key.client.view is not None or bool(_unlocated(key, replies, "client"))

    def as_played(self, message: Message, opened: Round) -> Message:
        view = opened.keyring.client.view if opened.sender == "server" else None
        shown = [each.values.tobytes() for _, each in hooks.view_fields(view or ())]
        return Message((), [*opened.as_played(), *shown])

    def controls(self, evaluation: Round) -> Controls:
        """Each breaks the messages of this very plug-in."""
        clients = (
            variants.ratings_attached("query-parts"),
            variants.PADDED_BY_COUNT,
            variants.DETERMINISTIC,
        )
        servers = variants.digest_attached(self, "reply-parts"), variants.padded_by_weights(self)
        return Controls(clients, servers)


def _of_owner(key: ReadKey, log: Log) -> Log:
    return replace(log, place=Place(key.owner, log.place.message, "its key"))


def _unlocated(key: Keyring, messages: Sequence[Round], viewer: str) -> list[Ciphertext]:
    """What a party decrypted that stands in no message as it is."""
    located = {each.identity for sent in messages for _, each in sent.ciphertexts}
    return [each for each in key.decrypted(viewer) if each.identity not in located]
