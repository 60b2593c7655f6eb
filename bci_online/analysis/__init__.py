"""Evaluation, statistics, offline preprocessing and reports."""
