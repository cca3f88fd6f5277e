"""BFV from its definition and from the wire's specification, with neither SEAL nor protocols.he."""
