"""The steps of borrowing that both presets take."""
