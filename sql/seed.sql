-- 10,000 made-up customers of three kinds, for the databases of docker-compose.yml.
CREATE TABLE customers (
    customer_id INTEGER PRIMARY KEY,
    age INTEGER,
    income DECIMAL(10, 2),
    orders_per_year INTEGER,
    channel VARCHAR(10)
);

-- Remainders by primes stand in for random numbers, so that every database gets the same rows.
INSERT INTO customers
WITH digits AS (
    SELECT 0 AS d UNION ALL SELECT 1 UNION ALL SELECT 2 UNION ALL SELECT 3 UNION ALL SELECT 4
    UNION ALL SELECT 5 UNION ALL SELECT 6 UNION ALL SELECT 7 UNION ALL SELECT 8 UNION ALL SELECT 9
), numbers AS (
    SELECT 1 + a.d + 10 * b.d + 100 * c.d + 1000 * e.d AS n
    FROM digits AS a CROSS JOIN digits AS b CROSS JOIN digits AS c CROSS JOIN digits AS e
), kinds AS (
    SELECT 0 AS first_digit, 4 AS last_digit, 19 AS age, 18000 AS income, 4 AS orders, 'app' AS channel
    UNION ALL SELECT 5, 7, 36, 70000, 35, 'web'
    UNION ALL SELECT 8, 9, 60, 34000, 14, 'store'
)
SELECT n,
       age + n % 7 + n % 11,
       CASE WHEN n % 53 > 0 THEN income + 70 * (n * 37 % 101) + 90 * (n * 59 % 103) END,
       orders + n % 3 + n % 13,
       CASE WHEN n % 17 > 2 THEN channel ELSE 'phone' END
FROM numbers
JOIN kinds ON n % 10 BETWEEN first_digit AND last_digit;
