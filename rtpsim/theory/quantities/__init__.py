"""The exact values that users ask for."""
