"""What reports, warnings and errors say of the data, and guesses at their settings."""
