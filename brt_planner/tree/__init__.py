"""The backward reachable tree, its growth and its file."""
