"""Choosing the tags of a plan, once a strategy has chosen its moves."""
