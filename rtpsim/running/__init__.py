"""Batches, devices, checkpoints and shards."""
