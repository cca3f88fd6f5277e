"""The record and screen of `run`."""
