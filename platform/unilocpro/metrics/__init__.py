"""Scores of estimates and charts, with and without true positions."""
