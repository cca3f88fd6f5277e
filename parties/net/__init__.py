"""The wire, the sockets on both sides, and who may connect."""
