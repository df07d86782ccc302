"""Table, profile and key files, and the errors that reading them raises."""
