"""The record and screen of `claims`."""
