"""Which rows are read, in what order, and how far a scan has come.

A scan is a list of ranges of one source. A file is one range, and so is a view or query that has no
key to cut it by. `planning` makes the `Plan`, `reader` follows it, and a `Position` says where to
go on after a stop. There is no SQL here: a range is stated as bounds, which `databases` spells.
"""
