"""One interface, in `base.py`, and a folder for each scheme.

`paillier/` and `bfv/` are written from the schemes' definitions and the wire's specification, and
share no code with `protocols.he`. A fault there would otherwise appear in both worlds of a game,
and cancel. `plugin/` learns a plug-in's keys by watching its library, and opens its ciphertexts
with the arithmetic of the other two.
"""
