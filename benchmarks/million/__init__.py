"""`pretrained` on BFV for a million items, through the real commands."""
