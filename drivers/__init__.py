"""Devices and wire formats: sample sources, trigger outputs and their mock counterparts."""
