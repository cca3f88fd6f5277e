"""`(x A) Q^T + item_bias` for a long catalogue, with an item in each coefficient and not in a slot.

A column of weights is then a plaintext as it stands, and noise grows with the weights, not with
`t`. docs/design/protocols.md derives the circuit and its noise bound.
"""
