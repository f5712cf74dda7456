"""The compiled loops as numpy functions: these modules allocate, and share work among threads.

Work is cut by the shape of the data alone and added up in a fixed order, so results do not depend
on the number of threads.

Throughout, `rows`, `centres` and `means` are matrices of doubles with a feature in each column.
`scale` has a factor for each feature, by which a difference is multiplied before it is squared.
"""
