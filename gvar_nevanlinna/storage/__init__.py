"""Results in files. docs/saved-results.md describes the format."""
