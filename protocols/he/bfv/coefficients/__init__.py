"""`(x A) Q^T + item_bias` for a long catalogue, with an item in each coefficient and not in a slot.

A column of weights is then a plaintext as it stands, and noise grows with the weights, not with
`t`.

Item i is coefficient `i mod N` of block `i // N`, with N = 8,192. One lane carries outputs of about
44 bits. The steps, each with its cost, are:

- Query: She encrypts each block of `x` as `x(1/X)`. Cost: six Galois keys.
- First layer: For each feature, the sum of the blocks times that column of `A`. Its constant term
  is the feature. Cost: d products for each block.
- Features: The d sums are merged into one ciphertext, which is traced and parted again. That leaves
  each constant alone, times `N d`, by which the first layer has divided modulo q. Cost: about two
  key switches for each feature, on SEAL.
- Second layer: For each block, the sum of the features times the columns of `Q`, plus the biases.
  Cost: d products for each block.

The kernel transforms a polynomial of weights once for all primes, by a complex FFT in doubles,
against residues cut into three limbs of 20 bits. `kernel/convolutions.py` says why rounding makes
that exact. It gives SEAL's residues bit for bit. The weights stay 16-bit integers, and their
transforms are not kept: those would take four times the RAM.
"""
