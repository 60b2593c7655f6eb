"""Offline processing of an inner-speech session, after Nieto et al. (Scientific Data, 2022)."""
