"""Each scheme's own decryption, samplers, audits and distinguishers.

They are written from the schemes' definitions and the wire's specification, and share no code with
`protocols.he`. A fault there would otherwise appear in both worlds of a game, and cancel.
"""
