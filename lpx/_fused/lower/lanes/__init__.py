"""One member in each lane. It may import the rest of `lower`, but not `axes`."""
