"""Decoding of sliding windows, which needs no cue."""
