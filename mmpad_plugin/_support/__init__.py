"""What every room may use: argument checks, progress, whole-file writes and pages."""
