-- Rows more than three times as far from their centre as is usual in their cluster.
-- For k-means models. Change: segments.
SELECT *
FROM (
    SELECT s.*, avg(distance) OVER (PARTITION BY cluster_id) AS usual_distance
    FROM segments_scored AS s
) AS compared
WHERE distance > 3 * usual_distance
ORDER BY distance DESC
LIMIT 100;
