"""What every live source shares: the watchdog, reconnection, and times of arrival."""
