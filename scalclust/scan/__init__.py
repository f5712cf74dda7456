"""Which rows are read, in what order, and how far a scan has come.

A scan is a list of ranges of one relation. A view, query or file is one range.
"""
