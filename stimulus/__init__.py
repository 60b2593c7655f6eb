"""The protocol as plain data, and the PsychoPy process that presents it."""
