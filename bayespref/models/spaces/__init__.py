"""What preference maps and distance models share: points in a space that can turn."""
