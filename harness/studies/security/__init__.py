"""The study behind `security`."""
