"""Paillier from its definition, `c = (1 + m n) r^n mod n^2`, without `phe` or protocols.he."""
