"""Commented TOML presets and protocols."""
