"""Paillier on `phe` keys: encrypted matrix-vector products with a packed, sanitised reply.

Messages are big-endian and of fixed width. Under a 2,048-bit key, those of `pretrained` are:

- Query: The modulus n in 256 bytes, then m + 1 ciphertexts of 512 bytes.
- Reply: One ciphertext of 512 bytes for each `floor(2047 / slot_bits)` items.

A party refuses what it receives in these cases:

- Descriptor: The key size is under 2048 bits, over 4096 or not whole bytes; the slot width does not
  follow from the declaration.
- Modulus: It has not the descriptor's size, is even, has a factor below 2^16, or is a perfect power
  or a prime.
- Ciphertexts: Their count or width is wrong; one is outside 1 to n^2 - 1 or shares a factor with n.
- Decrypted reply: A bit outside the slots is set, or a value exceeds the bound.

The checks do not prove that n has two large prime factors, or that the ratings lie on the scale. A
new protocol subclasses the two classes in `halves`, and supplies `plaintexts` and `circuit`.
"""
