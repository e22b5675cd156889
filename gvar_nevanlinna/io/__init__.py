"""Reading correlators from the files that users have."""
