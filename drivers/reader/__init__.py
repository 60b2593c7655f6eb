"""The one reader: what a stream means, whether it comes live or from a file."""
