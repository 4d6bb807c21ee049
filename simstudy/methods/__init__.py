"""What a method of analysis is, and the built-in ones."""
