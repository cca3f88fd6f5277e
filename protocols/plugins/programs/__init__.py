"""A protocol that is two outside programs, run as a plug-in. See docs/reference/programs.md."""
