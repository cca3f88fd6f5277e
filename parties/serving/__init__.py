"""The parts of the Server: its offers, its queue, its budget, and what it logs."""
