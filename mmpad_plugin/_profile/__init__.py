"""The published scoring: the exact matrix profile, and a score for each row."""
