"""The largest inputs accepted. Past these a request is refused before anything is allocated."""

MAX_FEATURES = 20_000  # numbers, vector elements and category values together
MAX_K = 10_000
MAX_ID = 1_000_000  # of a cluster that is given one by hand
MAX_MODELS = 500  # values of k, times starts
MAX_CATEGORIES = 10_000  # in one column
MAX_BUFFER_BYTES = 256 << 30
MAX_RANGES = 1 << 20  # of one scan; a larger table gets larger ranges
MAX_MAGNITUDE = 1e100  # squares of larger values, summed over rows, could overflow
MAX_WEIGHT = 1e30  # of a row; it multiplies those squares, and their sum must stay finite
