"""From raw samples to trial windows: acquisition, ring buffer, filters and events."""
