"""A damaged Numba cache heals."""

import importlib.util
import struct
import sys

import numba
import pytest

SOURCE = """
from protocols.he.bfv.kernel.loops.compiling import compiled

@compiled("int64(int64)")
def shifted(x):
    return x + 0x1122334455667788
"""
CONSTANT = struct.pack("<q", 0x1122334455667788)
DAMAGE = {
    "other machine code": (".nbc", lambda data: data.replace(CONSTANT, bytes(8))),
    "data cut short": (".nbc", lambda data: data[: len(data) // 2]),
    "an empty index": (".nbi", lambda data: b""),
    "a garbled index": (".nbi", lambda data: data[::-1]),
    "a garbled checksum": (".sha256", lambda data: data[::-1]),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_never_run_and_is_replaced(damage, tmp_path, monkeypatch):
    def from_cache():
        spec = importlib.util.spec_from_file_location("one_loop", tmp_path / "one_loop.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "one_loop", module)
        spec.loader.exec_module(module)
        assert module.shifted(1) == 0x1122334455667789
        return bool(module.shifted.stats.cache_hits)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "one_loop.py").write_text(SOURCE)
    assert [from_cache(), from_cache()] == [False, True]
    suffix, spoil = DAMAGE[damage]
    for file in (tmp_path / "cache").rglob(f"*{suffix}"):
        file.write_bytes(spoil(file.read_bytes()))
    assert [from_cache(), from_cache()] == [False, True]
