"""A short rule for each cluster, in its columns' own units.

`sample` turns the summary back into rows, `search` finds a box of them for each cluster, and
`bounds` makes its edges round. `wording` and `sql` say what was found.
"""
