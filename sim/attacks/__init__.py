"""What outputs give away: copying the model, a cheating Client, and membership."""
