"""A run's whole state, and the model file that holds it.

A `Run` becomes a document (`documents`), the document becomes bytes (`container`), and the bytes
have a place (`slot`), which is a file or some rows of a table. An `Account` is the part of a run
that may be shown or published.
"""
