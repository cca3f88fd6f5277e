"""An estimate of the Server's peak RAM, on the high side, from public parameters alone."""

from protocols.he.bfv.instance import CACHE_BYTES, Instance
from protocols.he.bfv.ring import LARGEST_KEPT_DEGREE

_INTERPRETER_BYTES = 50_000_000
_ROUNDING_BYTES = 70_000_000
"""Scratch space for rounding a model and measuring its norms."""
_TEMPORARIES, _TEMPORARIES_PER_BLOCK = 8, 5
"""Ciphertexts alive beside the baby steps."""


def server_ram(instance: Instance) -> tuple[int, int]:
    """Bytes that the Server takes however many workers it has, and bytes for each worker."""
    layout, forecast, top = instance.layout, instance.forecast, instance.parameters.top_level
    circuit, residues = instance.circuit, 8 * layout.degree
    weights = (circuit.vectors + 1) * circuit.declared.items * circuit.declared.dim

    # The front holds the query twice, or each weight as stored, as stepped and as rounded.
    front = _INTERPRETER_BYTES + _ROUNDING_BYTES + max(2 * forecast.query_bytes, 10 * weights)
    # SEAL keeps transform tables for each prime of each level, and for its auxiliary bases.
    tables = 8 * (top + 1) ** 2 * residues
    each_lane, each_worker = (tables, 0) if layout.degree <= LARGEST_KEPT_DEGREE else (0, tables)
    lanes = instance.lanes * (each_lane + 2 * weights) + CACHE_BYTES * instance.prepares

    keys = len(forecast.key_levels) * top * (top + 1) * 2 * residues
    # SEAL's memory pool never shrinks, and reuses a ciphertext's room only at the same level.
    alive = layout.baby_steps + _TEMPORARIES + _TEMPORARIES_PER_BLOCK * layout.blocks
    ciphertexts = alive * sum(range(2, top + 1)) * 2 * residues
    return front + lanes, _INTERPRETER_BYTES + each_worker + forecast.key_bytes + keys + ciphertexts
