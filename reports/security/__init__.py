"""The record and screen of `security`."""
