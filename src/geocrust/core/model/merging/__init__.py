"""Setting a local model into a regional one, with no false edge between them.

`weights` says how far the patch rules at each point, `pairing` which layers belong together, and `blending`
mixes the surfaces and the fields by that weight.
"""
