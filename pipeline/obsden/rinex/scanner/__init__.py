"""The compiled reader. It finds which fields hold a value, and never builds the values' table.

`window` holds a stretch of the text and `index` finds its lines. The kernels in `compact` and
`plain` scan whole epochs from there. `scan` drives them, and deals with all that is rare:
headers, events and the end of the file.
"""
