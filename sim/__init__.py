"""Security experiments: simulators, games, distinguishers and broken variants."""
