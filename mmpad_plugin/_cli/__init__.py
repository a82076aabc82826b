"""The `mmpad` command."""
