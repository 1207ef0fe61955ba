"""The MPS file format. docs/mps.md lists the conventions."""
