"""Messages, findings and statistics. Nothing here knows a scheme or runs a party."""
