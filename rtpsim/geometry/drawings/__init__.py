"""Outlines that are read from CAD files and images."""
