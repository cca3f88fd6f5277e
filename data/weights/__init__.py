"""The arrays and item ids that another library saved, as `import` takes them."""
