"""One member in each lane, with sizes fixed. It may import the rest of `lower`, but not `axes`."""
