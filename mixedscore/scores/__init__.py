"""Score vectors, their information, and the supremum over gamma."""
