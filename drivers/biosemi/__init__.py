"""BioSemi amplifiers: their caps, their Status word, and the ways to read them."""
