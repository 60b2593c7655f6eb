"""Real-time EEG brain-computer interface with backward optimal transport."""
