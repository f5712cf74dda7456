-- How many rows each cluster has now, with its description.
-- Change: segments, the name that the model was published under.
SELECT s.cluster_id,
       c.description,
       count(*) AS members,
       count(*) * 1e0 / sum(count(*)) OVER () AS share
FROM segments_scored AS s
LEFT JOIN scalclust_clusters AS c ON c.model = 'segments' AND c.cluster_id = s.cluster_id
GROUP BY s.cluster_id, c.description
ORDER BY s.cluster_id;
