"""The timing check: how long after a cue's code its light reaches a photodiode."""
