"""Real and simulated radio captures: reading, pairing, profiles and reports."""
