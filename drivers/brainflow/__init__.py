"""The boards that BrainFlow reads, and the files that it and the OpenBCI GUI save."""
