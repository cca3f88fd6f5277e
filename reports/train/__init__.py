"""The record and screen of `train`."""
