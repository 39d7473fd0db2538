"""Rows and columns: lists of links and of demands, and traffic matrices."""
