"""`ease`: a model that ranks (Steck, 2019), in low-rank form."""
