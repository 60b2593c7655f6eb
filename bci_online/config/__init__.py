"""The validated configuration, and how it is read from presets, files and `--set`."""
