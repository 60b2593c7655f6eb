"""The one registry of sources, decoders, adaptation methods, displays and outputs."""
