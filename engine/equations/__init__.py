"""Stations and settings, turned into the arrays of the kriging system."""
