"""The goals for the BFV protocols, each as a ratio to something timed in the same run."""
