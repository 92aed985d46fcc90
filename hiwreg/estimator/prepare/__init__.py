"""From the user's columns to the standardised ones that both presets fit."""
