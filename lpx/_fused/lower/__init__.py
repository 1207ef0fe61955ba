"""Turn a graph into LLVM's text. It may import `trace` and `_core`."""
