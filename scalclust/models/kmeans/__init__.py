"""k-means: each row belongs to the nearest centre."""

from scalclust.models.kmeans.fitting import KMeans

__all__ = ["KMeans"]
