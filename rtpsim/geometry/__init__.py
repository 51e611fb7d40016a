"""Walls, media and starts: their shapes, their rules, and how a path is traced through them."""
