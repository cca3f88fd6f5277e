"""Checks of what each party made, against what its scheme promises, with the secret key in hand."""
