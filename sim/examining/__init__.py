"""Drives the parties on a bench, and hands what they make to the audits."""
