"""The MPS file format. docs/files.md lists the conventions."""
