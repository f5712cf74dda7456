-- The least rights for each job, in MySQL or MariaDB. Run the parts you need as an administrator.
-- Change: shop (the database), customers, marts, jobs, segment, and the account clusterer.

-- To fit, or to write labels to a file
GRANT SELECT ON shop.customers TO clusterer;

-- To write label tables and to publish: --label-table marts.segments, --name marts.segments
CREATE DATABASE IF NOT EXISTS marts;
GRANT SELECT, INSERT, UPDATE, DELETE, CREATE, DROP, ALTER, INDEX, TRIGGER, CREATE VIEW, SHOW VIEW
    ON marts.* TO clusterer;
GRANT CREATE TEMPORARY TABLES ON shop.* TO clusterer;
-- Shows the foreign keys that point from shop to marts, so that no delete cascades through them.
GRANT REFERENCES ON shop.* TO clusterer;

-- To keep models in the database: --model db:jobs.segments. They hold some real rows.
CREATE DATABASE IF NOT EXISTS jobs;
GRANT SELECT, INSERT, DELETE, CREATE ON jobs.* TO clusterer;

-- To write a label column: --label-column segment
ALTER TABLE shop.customers ADD COLUMN segment INT COMMENT 'scalclust label';
GRANT UPDATE (segment) ON shop.customers TO clusterer;
GRANT CREATE TEMPORARY TABLES ON shop.* TO clusterer;
