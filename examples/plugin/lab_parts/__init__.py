"""One bci-online part of each kind, to copy from."""
