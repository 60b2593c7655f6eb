"""Displays: the parts that draw a trial."""
