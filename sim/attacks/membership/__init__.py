"""Membership inference: whether one honest answer shows that a user was trained on."""
