"""Export of sessions to BIDS."""
