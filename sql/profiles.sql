-- What sets each cluster apart: its means against the overall means, the largest gap first.
-- The gap is in standard deviations. Change: segments.
SELECT cluster_id,
       column_name,
       element,
       value,
       mean,
       overall_mean,
       (mean - overall_mean) / overall_std AS gap
FROM scalclust_centers
WHERE model = 'segments' AND overall_std > 0
ORDER BY cluster_id, abs((mean - overall_mean) / overall_std) DESC;
