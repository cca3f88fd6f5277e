"""Models that were trained elsewhere, and made linear by `import`."""
