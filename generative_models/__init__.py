"""The built-in generative models, written against the public API as a user's would be."""
