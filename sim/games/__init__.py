"""The paper's games: a secret coin picks a world, and distinguishers guess which."""
