"""The coin-toss games: real views against simulated ones."""
