"""Plans the jobs of a study, runs them, and gives the verdicts."""
