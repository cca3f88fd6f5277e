"""An estimate of the Server's peak RAM, on the high side, from public parameters alone."""

from protocols.he.bfv.backends import SEAL, VECTOR, Backend
from protocols.he.bfv.coefficients.layout import SUMS_AT_ONCE, TERMS_AT_ONCE
from protocols.he.bfv.instance import Instance
from protocols.he.bfv.ring import LARGEST_KEPT_DEGREE

_INTERPRETER_BYTES = 50_000_000
_NUMBA_BYTES = 130_000_000
_ROUNDING_BYTES = 70_000_000
"""Scratch space for rounding a model and measuring its norms."""
_ITEM_BYTES = 300
"""An id and a title, as objects and as they are sent."""
_TEMPORARIES, _TEMPORARIES_PER_BLOCK = 8, 5
"""Ciphertexts alive beside the baby steps."""


def server_ram(instance: Instance, backend: Backend) -> tuple[int, int]:
    """Bytes that the Server takes however many workers it has, and bytes for each busy lane."""
    declared, query_bytes = instance.circuit.declared, instance.forecast.query_bytes
    weights = (instance.circuit.vectors + 1) * declared.items * declared.dim
    if instance.parameters.in_coefficients:
        front = _INTERPRETER_BYTES + _ROUNDING_BYTES + _ITEM_BYTES * declared.items
        return front + 8 * query_bytes, _in_coefficients(instance) + 2 * weights
    # The front holds the query twice, or each weight as stored, as stepped and as rounded.
    front = _INTERPRETER_BYTES + _ROUNDING_BYTES + max(2 * query_bytes, 10 * weights)
    shared, each = (_on_kernel if backend == VECTOR else _on_seal)(instance, weights)
    return front + shared, each


def _in_coefficients(instance: Instance) -> int:
    """A worker, less its weights."""
    layout, top = instance.layout, instance.parameters.top_level
    terms = min(TERMS_AT_ONCE, max(layout.width, instance.circuit.vectors * layout.blocks))
    ciphertexts = 3 * (terms + SUMS_AT_ONCE) + 2 * layout.width + 4 * layout.blocks
    rows = 2 * top * ciphertexts + terms * SUMS_AT_ONCE
    return _INTERPRETER_BYTES + _NUMBA_BYTES + 8 * layout.degree * rows


def _on_seal(instance: Instance, weights: int) -> tuple[int, int]:
    layout, forecast, top = instance.layout, instance.forecast, instance.parameters.top_level
    row = 8 * layout.degree
    tables = _seal_tables(top) * row
    each_lane, each_worker = (tables, 0) if layout.degree <= LARGEST_KEPT_DEGREE else (0, tables)
    each_lane += _seal_tables(instance.parameters.flood_level) * row + 2 * weights
    keys = len(forecast.key_levels) * top * (top + 1) * 2 * row
    # SEAL's memory pool never shrinks, and reuses a ciphertext's room only at the same level.
    ciphertexts = _alive(instance) * sum(range(2, top + 1)) * 2 * row
    each_worker += _INTERPRETER_BYTES + forecast.key_bytes + keys + ciphertexts
    return instance.lanes * each_lane + sum(instance.prepared(SEAL).values()), each_worker


def _on_kernel(instance: Instance, weights: int) -> tuple[int, int]:
    layout, forecast, top = instance.layout, instance.forecast, instance.parameters.top_level
    row = 8 * layout.degree
    matrices = sum(map(instance.circuit.height, {product for product, _ in forecast.products}))
    model = 2 * weights + matrices * layout.blocks * layout.diagonals * 2 * layout.degree
    keys = sum(2 * level * (level + 1) for level in forecast.key_levels.values())
    tables = 4 * (top + instance.lanes) + instance.lanes * _seal_tables(forecast.level)
    shared = _INTERPRETER_BYTES + _NUMBA_BYTES + forecast.query_bytes + (keys + tables) * row
    # The baby steps are there twice: as they are, and tiled.
    each = (_alive(instance) + layout.baby_steps) * 2 * (top + 2) * row
    model += sum(instance.kept_as_coefficients().values())
    return shared + model + sum(instance.prepared(VECTOR).values()), each


def _alive(instance: Instance) -> int:
    layout = instance.layout
    return layout.baby_steps + _TEMPORARIES + _TEMPORARIES_PER_BLOCK * layout.blocks


def _seal_tables(top: int) -> int:
    """In rows. SEAL keeps transforms for each prime of each level, and for its auxiliary bases."""
    return 8 * (top + 1) ** 2
