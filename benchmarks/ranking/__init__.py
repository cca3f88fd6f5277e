"""The goals for `ease`: its top ten, the cost of a query, and the cost of training."""
