"""Formula text to a tree, and the tree to lists of terms."""
