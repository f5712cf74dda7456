-- How rows moved between two label tables. NULL stands for a row that one of them lacks.
-- Fit the later model with --match, so that an id means the same in both.
-- Change: segments_before, segments, and the key customer_id.
SELECT from_cluster, to_cluster, count(*) AS members
FROM (
    SELECT earlier.cluster_id AS from_cluster, later.cluster_id AS to_cluster
    FROM segments_before AS earlier
    LEFT JOIN segments AS later ON later.customer_id = earlier.customer_id
    UNION ALL
    SELECT NULL, later.cluster_id
    FROM segments AS later
    LEFT JOIN segments_before AS earlier ON earlier.customer_id = later.customer_id
    WHERE earlier.customer_id IS NULL
) AS moves
GROUP BY from_cluster, to_cluster
ORDER BY from_cluster, to_cluster;
