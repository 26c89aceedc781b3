"""Small tools that every other package may import."""
