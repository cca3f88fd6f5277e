"""`cryptorec-plus`: a more accurate model for the same protocols.

The Client sends three vectors. The first is her taste. With the second, the Server takes its
private item means off the first. The third says which items she chose to rate, and how that shifts
her mean.

The descriptor says `form: "normalised"`; for the paper's model it has no `form`. Weights are
rounded to 2^-10, and entries of `x` to about 2^-13 of `u` (never finer than 2^-16). No valid `x` is
longer than `2.41 u` before rounding, and the plaintext space is sized from that and the declared
bounds.
"""
