"""What a single cell or a column of cells means, whichever format it came from.

- ``strings`` has fast checks on Arrow's text arrays, which the other modules build on.
- ``vocabulary`` lists the words of known headers, and ``labels`` finds weaker hints in any text.
- ``numbers`` parses money.
- ``dates`` parses one date, ``date_columns`` a whole column, and ``zones`` moves timestamps between zones.
"""
