"""Saved fits: one versioned state, for JSON files and for pickles."""
