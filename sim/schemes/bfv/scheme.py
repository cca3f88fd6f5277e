"""BFV as the games and the audits meet it."""

import math
import secrets
from collections.abc import Iterator, Mapping, Sequence

import msgspec
import numpy as np

from data.ratings import Floats, Indices
from protocols.descriptor import Descriptor
from sim.evidence.audit import declared_in
from sim.evidence.findings import Log
from sim.evidence.messages import Message
from sim.schemes.base import (
    Malformed,
    Revealed,
    Sanitiser,
    SanitisingProbe,
    SimulatedScheme,
    Traits,
)
from sim.schemes.bfv import client_audit, controls, distinguishers, encoding, server_audit
from sim.schemes.bfv.encoding import SEED_BYTES
from sim.schemes.bfv.ring import Ring, errors, ternary
from sim.schemes.bfv.setting import Blocks, Key, Setting
from sim.schemes.bfv.sizes import BfvSizes
from sim.schemes.bfv.slots import SPARE
from sim.schemes.variants import Controls

_VARIATIONS = 12


class Bfv(SimulatedScheme[Key, Blocks]):
    traits = Traits(costly_keys=True)
    sizes = BfvSizes()
    audits = tuple(declared_in(client_audit, server_audit))
    drawn_variants = (controls.RELINEARIZATION_ONLY,)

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

    def open_keys(self, client: Revealed, keys: Sequence[bytes]) -> Key:
        if not keys:
            raise Malformed("keys", "there are none")
        secret = client_audit.secret_of(self.setting, client.secrets)
        return Key(self.setting.key_ring.evaluate(secret), keys[0])

    def open_query(self, key: Key, parts: Sequence[bytes]) -> list[client_audit.Encryption]:
        return client_audit.open_query(self.setting, key, parts)

    def open_reply(self, key: Key, parts: Sequence[bytes]) -> Blocks:
        setting = self.setting
        return Blocks(setting, setting.blocks_of(parts, setting.reply_ring, key.secret))

    def open_evaluation(self, key: Key, raw: Sequence[bytes]) -> Blocks:
        setting = self.setting
        return Blocks(setting, setting.blocks_of(raw, setting.flood_ring, key.secret))

    def values(self, reply: Blocks) -> list[int]:
        moduli, blocks = self.setting.plain_moduli, self.setting.blocks
        residues = np.zeros((len(moduli), self.descriptor.declared.items), np.int64)
        for index, block in enumerate(reply.each):
            leads = np.flatnonzero(block.owners != SPARE)
            residues[index // blocks, block.owners[leads]] = block.opened.slots[leads]
        product = math.prod(moduli)
        units = np.array([product // t * pow(product // t, -1, t) for t in moduli], object)
        joined = units @ residues.astype(object)
        return list((joined + product // 2) % product - product // 2)

    def probes(
        self, key: Key, evaluation: Blocks, sanitiser: Sanitiser, vary: bool
    ) -> Iterator[SanitisingProbe]:
        setting, unswitched = self.setting, self.unswitched()
        probing_key, ring = server_audit.probing_key(setting), setting.flood_ring
        for parts in sanitiser.again(unswitched, probing_key, 2):
            yield server_audit.Unhidden(setting.blocks_of(parts, ring, key.secret), evaluation)
        # A block that no weight reached would be left with no `c1`, which SEAL refuses.
        reached = all(block.ciphertext[1].any() for block in evaluation.each)
        if reached and len(setting.reply_ring.primes) < len(ring.primes):
            [parts] = sanitiser.again(self.descriptor, probing_key, 1)
            yield server_audit.Switched(self.open_reply(key, parts), evaluation)
        if vary:
            varied = sanitiser.varied(unswitched, probing_key, _VARIATIONS)
            yield server_audit.Varied([setting.blocks_of(x, ring, key.secret) for x in varied])

    def audit_parameters(self, key: Key, log: Log) -> None:
        client_audit.strength(self.setting.degree, self.setting.key_ring.modulus, log)

    def audit_secret_key(self, key: Key, log: Log) -> None:
        first = self.setting.key_ring.fields[0]
        client_audit.secret_key(first.centre(first.interpolate(key.secret[0])), log)

    def audit_encryption(self, query: Sequence[client_audit.Encryption], log: Log) -> None:
        client_audit.encryptions(query, log)

    def audit_plaintext(self, reply: Blocks, log: Log) -> None:
        for block in reply.each:
            leads = np.flatnonzero(block.owners != SPARE)
            items, held = block.owners[leads], block.opened.slots[leads]
            last = np.zeros(self.descriptor.declared.items, np.int64)
            last[items] = held
            odd = leads[last[items] != held]
            text = f"the slots of one item differ, first at slot {odd[0] if len(odd) else 0}"
            log.at(block.name).require(not len(odd), text)

    def audit_rerandomising(self, reply: Blocks, evaluation: Blocks, log: Log) -> None:
        server_audit.rerandomising(reply, evaluation, log)

    def secret_forms(self, party: Revealed) -> Mapping[str, bytes | int]:
        if not party.secrets:
            return {}
        secret = client_audit.secret_of(self.setting, party.secrets)
        return {"the secret key": party.secrets[0], **client_audit.secret_forms(secret)}

    def controls(self, evaluation: Blocks) -> Controls:
        noise = float(np.sqrt(np.mean(evaluation.noise**2)))
        return controls.controls(self, lambda bits: Bfv(self.unswitched(bits), self.outputs), noise)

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
