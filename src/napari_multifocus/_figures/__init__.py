"""A result as pictures, a mesh and words, for a talk or a paper."""
