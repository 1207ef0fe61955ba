"""One member at a time, at any size. It may import the rest of `lower`, but not `lanes`."""
