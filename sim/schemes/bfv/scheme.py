"""BFV as the games and the audits meet it."""

import math
import secrets
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from data.ratings import Floats, Indices
from protocols.descriptor import Descriptor
from sim.audits.checks import Check
from sim.audits.evidence import Evidence, Place
from sim.games.messages import Message
from sim.schemes.base import Probe, Scheme
from sim.schemes.bfv import client_audit, distinguishers, encoding, server_audit
from sim.schemes.bfv.encoding import SEED_BYTES
from sim.schemes.bfv.ring import Ring, errors, ternary
from sim.schemes.bfv.setting import Blocks, Key, Setting
from sim.schemes.bfv.slots import SPARE

_SEARCHED = 256
"""Coefficients at the start of the secret."""


class Bfv(Scheme[Key, Blocks]):
    checks = (Check.PUBLIC_KEYS, Check.PAD, Check.FLOOD, Check.FLOOD_WIDTH, Check.REPLY_NOISE)
    costly_keys = True

    def __init__(self, descriptor: Descriptor, outputs: int) -> None:
        super().__init__(descriptor, outputs)
        self.setting = Setting(descriptor)
        self.reply_parts = math.prod(self.shape())
        self.reply_distinguishers = {
            "noise-size": distinguishers.noise_size,
            "noise-shape": distinguishers.noise_shape,
            "spare-slots": distinguishers.spare_slots,
        }
        self.candidate_distinguishers = {
            "re-evaluated-noise": distinguishers.re_evaluated_noise,
            "re-evaluated-slots": distinguishers.re_evaluated_slots,
            "re-evaluated-c1": distinguishers.re_evaluated_c1,
        }

    def shape(self) -> tuple[int, int]:
        return len(self.setting.plain_moduli), self.setting.blocks

    def unswitched(self, flood_bits: int | None = None) -> Descriptor:
        """The descriptor of replies that keep their primes, where small noise stays in sight."""
        given = self.descriptor.parameters
        bits = given["flood_bits"] if flood_bits is None else flood_bits
        changed = given | {"flood_bits": bits, "reply_level": given["flood_level"]}
        return msgspec.structs.replace(self.descriptor, parameters=changed)

    def audit_keys(
        self, secrets: Sequence[bytes], keys: Sequence[bytes], evidence: Evidence, place: Place
    ) -> Key:
        secret = client_audit.secret_of(self.setting, secrets)
        return client_audit.keys(self.setting, secret, keys, evidence, place)

    def audit_query(
        self, key: Key, ciphertexts: Sequence[bytes], evidence: Evidence, place: Place
    ) -> None:
        client_audit.ciphertexts(self.setting, key, ciphertexts, evidence, place)

    def open_reply(self, key: Key, parts: Sequence[bytes]) -> Blocks:
        setting = self.setting
        return Blocks(setting, setting.blocks_of(parts, setting.reply_ring, key.secret))

    def open_evaluation(self, key: Key, raw: Sequence[bytes]) -> Blocks:
        setting = self.setting
        return Blocks(setting, setting.blocks_of(raw, setting.flood_ring, key.secret))

    def values(self, reply: Blocks, evidence: Evidence, place: Place) -> list[int]:
        moduli, blocks = self.setting.plain_moduli, self.setting.blocks
        residues = np.zeros((len(moduli), self.descriptor.declared.items), np.int64)
        for index, block in enumerate(reply.each):
            lane, leads = residues[index // blocks], np.flatnonzero(block.owners != SPARE)
            items, held = block.owners[leads], block.opened.slots[leads]
            lane[items] = held
            odd = leads[lane[items] != held]
            text = f"the slots of one item differ, first at slot {odd[0] if len(odd) else 0}"
            evidence.require(Check.PLAINTEXT, not len(odd), place.at(block.name), text)
        product = math.prod(moduli)
        units = np.array([product // t * pow(product // t, -1, t) for t in moduli], object)
        joined = units @ residues.astype(object)
        return list((joined + product // 2) % product - product // 2)

    def audit_reply(
        self, reply: Blocks, evaluation: Blocks, evidence: Evidence, place: Place
    ) -> None:
        server_audit.reply(reply, evaluation, evidence, place)

    def compare(self, reply: Blocks, simulated: Blocks, evidence: Evidence, place: Place) -> None:
        server_audit.compare(reply, simulated, evidence, place)

    def probe(self, key: Key) -> Probe:
        public_key = server_audit.probing_key(self.setting)
        return Probe(self.unswitched(), public_key, repeats=2, variations=12)

    def audit_probe(
        self, parts: Sequence[bytes], evaluation: Blocks, evidence: Evidence, place: Place
    ) -> None:
        server_audit.probe(parts, evaluation, evidence, place)
        for block in evaluation.each:
            size = math.sqrt(np.mean(block.opened.noise**2))
            evidence.measure(Check.FLOOD_WIDTH, "noise", size)

    def switches(self, evaluation: Blocks) -> bool:
        """A block that no weight reached would be left with no `c1`, which SEAL refuses."""
        lower = len(self.setting.reply_ring.primes) < len(self.setting.flood_ring.primes)
        return lower and all(block.ciphertext[1].any() for block in evaluation.each)

    def audit_switching(
        self, reply: Blocks, evaluation: Blocks, evidence: Evidence, place: Place
    ) -> None:
        server_audit.switching(reply, evaluation, evidence, place)

    def audit_variations(
        self,
        replies: Sequence[Sequence[bytes]],
        evaluation: Blocks,
        evidence: Evidence,
        place: Place,
    ) -> None:
        server_audit.variations(replies, evaluation, evidence, place)

    def secret_forms(self, secrets: Sequence[bytes]) -> Mapping[str, bytes | int]:
        s = client_audit.secret_of(self.setting, secrets)[:_SEARCHED]
        forms: dict[str, bytes | int] = {"the secret key": secrets[0]}
        for name, digits in {"s": s, "s + 1": s + 1, "s modulo 3": s % 3}.items():
            forms[f"{name}, a byte each"] = digits.astype(np.int8).tobytes()
            for order, shifts in ("low", [0, 2, 4, 6]), ("high", [6, 4, 2, 0]):
                packed = ((digits & 3).reshape(-1, 4) << shifts).sum(axis=1)
                forms[f"{name}, two bits each, {order} first"] = packed.astype(np.uint8).tobytes()
        return forms

    def free_bytes(self, query: Message) -> bytes:
        """The rest follows from the secret, the errors and the plaintexts."""
        seeds = [part[-SEED_BYTES:] for part in query.ciphertexts]
        for part in query.keys[1:]:
            if ring := client_audit.switching_ring(self.setting, len(part)):
                seeds += [bytes(each[-SEED_BYTES:]) for each in client_audit.digits(part, ring)]
        return b"".join([*query.keys[:1], *seeds])

    def entropy_needed(self, ciphertexts: int) -> Mapping[str, int]:
        """SEAL draws the Client's coins and the encryption of zero itself, unseen by Python."""
        setting, spare = self.setting, int(np.sum(self.setting.owners == SPARE))
        pads = sum(spare * (t.bit_length() - 1) for t in setting.plain_moduli)
        return {"sanitising": pads + self.reply_parts * setting.degree * (setting.flood_bits + 1)}

    def noise(self, reply: Blocks) -> Floats:
        return reply.noise

    def simulated_key(self) -> Key:
        ring, rng = self.setting.key_ring, np.random.default_rng()
        secret, [a] = ring.evaluate(ternary(ring.degree, rng)), _uniform(ring, 1, rng)
        masks = [f.multiply(x, s) for f, x, s in zip(ring.fields, a, secret, strict=True)]
        b = ring.reduce(ring.evaluate(errors(ring.degree, rng)) - masks)
        return Key(secret, encoding.write(np.stack([b, a]), ring.primes))

    def simulated_query(self, key_sizes: Sequence[int], sizes: Sequence[int]) -> Message:
        """Uniform residues and seeds, which is what ring-LWE says that real ones look like."""
        setting, rng = self.setting, np.random.default_rng()

        def uniform(ring: Ring, halves: int) -> bytes:
            seed = secrets.token_bytes(SEED_BYTES if halves == 1 else 0)
            return encoding.write(_uniform(ring, halves, rng), ring.primes) + seed

        rings = filter(None, (client_audit.switching_ring(setting, size) for size in key_sizes[1:]))
        switching = [b"".join(uniform(ring, 1) for _ in ring.primes[1:]) for ring in rings]
        ciphertexts = [uniform(setting.query_ring, 1) for _ in sizes]
        return Message([uniform(setting.key_ring, 2), *switching], ciphertexts)

    def public_key(self, key: Key) -> bytes:
        return key.public

    def simulated_reply(self, public_key: bytes, values: Sequence[int]) -> list[bytes]:
        setting, rng, reply = self.setting, np.random.default_rng(), []
        key = setting.read(public_key, 2, setting.key_ring, "key 0")
        for t in setting.plain_moduli:
            residues = np.array([value % t for value in values], np.int64)
            for owners in setting.owners:
                slots = np.where(
                    owners == SPARE, rng.integers(t, size=len(owners)), residues[owners]
                )
                plain = setting.flood_ring.embed(slots, t)
                reply.append(setting.sanitise(np.stack([plain, 0 * plain]), key, rng))
        return reply


def _uniform(ring: Ring, halves: int, rng: np.random.Generator) -> Indices:
    return np.stack([rng.integers(q, size=(halves, ring.degree)) for q in ring.primes], axis=1)
