"""Random periodic packings of short fibres with a given orientation tensor.

Vectors are stored as columns: the centres or directions of n fibres have the shape (3, n).
"""
