"""What every subpackage may use: argument checks, progress, whole-file writes and pages."""
