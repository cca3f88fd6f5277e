"""The record and screen of `accuracy`."""
