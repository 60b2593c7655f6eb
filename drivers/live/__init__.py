"""What every live source shares: the watchdog, reconnection, gaps and clocks."""
