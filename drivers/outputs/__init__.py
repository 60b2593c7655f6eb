"""Trigger ports, and the outputs that command a device."""
