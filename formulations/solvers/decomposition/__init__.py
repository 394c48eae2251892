"""Models of many items: price what they share, and let each choose."""
