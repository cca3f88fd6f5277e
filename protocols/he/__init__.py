"""Homomorphic encryption schemes: Paillier and BFV."""
