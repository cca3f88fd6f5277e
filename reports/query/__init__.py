"""The record and screen of `query`."""
