"""The audit of the paper's claims: `evidence` measures, and small functions judge."""
