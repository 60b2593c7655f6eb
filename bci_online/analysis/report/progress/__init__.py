"""The progress report: a participant's visits side by side, for a therapist."""
