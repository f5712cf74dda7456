-- The centres side by side: a row for each column or category, and a column for each cluster.
-- Change: segments, and add a line for each further cluster.
SELECT column_name,
       element,
       CASE WHEN kind = 'category' THEN value END AS category,
       max(CASE WHEN cluster_id = 0 THEN mean END) AS cluster_0,
       max(CASE WHEN cluster_id = 1 THEN mean END) AS cluster_1,
       max(CASE WHEN cluster_id = 2 THEN mean END) AS cluster_2,
       max(overall_mean) AS overall
FROM scalclust_centers
WHERE model = 'segments'
GROUP BY 1, 2, 3
ORDER BY 1, 2, 3;
