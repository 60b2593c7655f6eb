"""The built-in decoders by name."""

from drivers.parts.registry import find, names

KINDS = {name: find("decoder", name) for name in names("decoder")}
