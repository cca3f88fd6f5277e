"""What the answers themselves give away of the model."""
