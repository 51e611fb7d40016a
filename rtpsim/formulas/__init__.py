"""What a user types in place of a number.

It is parsed to a tree of allowed operations, and never run as code.
"""
