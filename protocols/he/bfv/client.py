"""The Client's half of any protocol on BFV."""

from collections.abc import Callable, Mapping
from functools import partial

from data.ratings import Indices, Row
from protocols.errors import InvalidMessage
from protocols.he.bfv.circuit import Circuit
from protocols.he.bfv.instance import Instance
from protocols.he.bfv.keys import SecretKey
from protocols.he.bfv.ring import ring_of
from protocols.he.bfv.seal_format import SealObject
from protocols.interface import ClientHalf, Query, Reply


class BfvClient(ClientHalf):
    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.secret_key = SecretKey(instance.parameters)
        self._keys = self.secret_key.public_keys(instance.layout, instance.forecast.key_levels)
        self._offset: int | None = None

    def encrypt(self, row: Row) -> Query:
        if self._offset is not None:
            raise RuntimeError("A key pair serves one query. Build a new Client for the next.")
        circuit = self.instance.circuit
        self._offset = circuit.offset(row)
        return Query(self._keys.to_list(), self._encrypted(circuit, partial(circuit.encode, row)))

    def decrypt(self, reply: Reply) -> list[int]:
        if self._offset is None:
            raise RuntimeError("There is no query for this reply to answer.")
        residues = self._residues(reply, self.secret_key.decrypt)
        return self._checked(residues, self._offset, self.instance.circuit.bound)

    def reveal(self) -> list[bytes]:
        return [self.secret_key.residues()]

    def _encrypted(
        self, circuit: Circuit, encode: Callable[[int], Mapping[str, Indices]]
    ) -> list[bytes]:
        """`encode` gives the circuit's inputs modulo one lane's plaintext modulus."""
        return [
            self.secret_key.encrypt(lane, slots)
            for lane, t in enumerate(self.instance.parameters.plain_moduli)
            for slots in circuit.slots(self.instance.layout, encode(t))
        ]

    def _residues(
        self, reply: Reply, decrypt: Callable[[int, SealObject], Indices]
    ) -> list[Indices]:
        """Each lane's result. It refuses only what anyone could see to be malformed."""
        instance, level, residues = self.instance, self.instance.parameters.reply_level, []
        for lane, blocks in enumerate(instance.by_lane(reply.ciphertexts, instance.layout.blocks)):
            load = ring_of(instance.parameters, lane).format.load
            slots = [decrypt(lane, load(data, level)) for data in blocks]
            residues.append(instance.layout.read(slots))
        return residues

    def _checked(self, residues: list[Indices], offset: int, bound: int) -> list[int]:
        output = self.instance.join(residues)
        output = [value + offset for value in output] if offset else output
        if max(max(output), -min(output)) > bound:
            raise InvalidMessage("The reply decrypts to predictions beyond the declared bounds.")
        return output
