"""The record and screen of `import`."""
