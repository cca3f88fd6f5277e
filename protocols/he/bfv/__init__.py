"""BFV on packed vectors, exact through several plaintext moduli joined by CRT."""
