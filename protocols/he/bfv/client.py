"""The Client's half of any protocol on BFV."""

import numpy as np

from data.ratings import Indices, Row
from protocols.errors import InvalidMessage
from protocols.he.bfv.circuit import Placement
from protocols.he.bfv.instance import Instance
from protocols.he.bfv.keys import SecretKey
from protocols.he.bfv.ring import ring_of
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
        self._offset = self.instance.circuit.offset(row)
        ciphertexts = [
            self.secret_key.encrypt(lane, slots)
            for lane in range(self.instance.lanes)
            for slots in self.slots(row, lane)
        ]
        return Query(self._keys.to_list(), ciphertexts)

    def slots(self, row: Row, lane: int) -> list[Indices]:
        """The plaintext of each ciphertext of one lane."""
        circuit, layout = self.instance.circuit, self.instance.layout
        values = circuit.encode(row, self.instance.parameters.plain_moduli[lane])
        blocks: list[Indices] = []
        for name, placement in circuit.inputs.items():
            if placement is Placement.SCALAR:
                blocks.append(np.full(layout.degree, values[name].item()))
            else:
                place = layout.at_sources if placement is Placement.SPREAD else layout.at_leads
                for vector in values[name].reshape(-1, layout.items):
                    blocks += [place(vector, block) for block in range(layout.blocks)]
        return blocks

    def decrypt(self, reply: Reply) -> list[int]:
        if self._offset is None:
            raise RuntimeError("There is no query for this reply to answer.")
        instance, level, residues = self.instance, self.instance.parameters.reply_level, []
        for lane, blocks in enumerate(instance.by_lane(reply.ciphertexts, instance.layout.blocks)):
            load = ring_of(instance.parameters, lane).format.load
            slots = [self.secret_key.decrypt(lane, load(data, level)) for data in blocks]
            residues.append(instance.layout.read(slots))
        output = [value + self._offset for value in instance.join(residues)]
        if max(map(abs, output)) > instance.circuit.bound:
            raise InvalidMessage("The reply decrypts to predictions beyond the declared bounds.")
        return output

    def reveal(self) -> list[bytes]:
        return [self.secret_key.residues()]
