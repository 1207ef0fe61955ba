"""The MPS format, whose conventions docs/files.md lists. It may import what `_io` may."""
