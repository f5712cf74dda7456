-- The five rows nearest to each centre. For an EM model, order by probability DESC.
-- Change: segments.
SELECT *
FROM (
    SELECT s.*, row_number() OVER (PARTITION BY cluster_id ORDER BY distance) AS place
    FROM segments_scored AS s
    WHERE cluster_id IS NOT NULL
) AS ranked
WHERE place <= 5
ORDER BY cluster_id, place;
