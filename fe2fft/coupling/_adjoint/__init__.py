"""Gradients of a structure's response in its materials: an ordinary run is recorded, and taken backwards.

It uses `_simulation` and all below it. Read `function.py` first, then `tape.py`.
"""
