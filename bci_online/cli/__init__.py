"""The `bci-online` command."""
