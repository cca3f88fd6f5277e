"""The record and screen of `sweep`."""
