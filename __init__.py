"""Kriging-LE: maps from station networks of mixed quality."""
