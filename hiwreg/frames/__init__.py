"""The user's frames, and their columns read as numbers or as levels."""
