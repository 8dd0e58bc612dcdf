"""The user's own structures."""
