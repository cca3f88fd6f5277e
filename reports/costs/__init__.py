"""The record and screen of `costs`."""
