"""Paillier on `phe` keys: encrypted matrix-vector products with a packed, sanitised reply."""
