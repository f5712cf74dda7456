-- The least rights for each job. Run the parts you need, in the database, as an administrator.
-- Change: shop (the database), customers, marts, jobs, segment, and the role clusterer.

-- To fit, or to write labels to a file
GRANT CONNECT ON DATABASE shop TO clusterer;
GRANT USAGE ON SCHEMA public TO clusterer;
GRANT SELECT ON public.customers TO clusterer;

-- To write label tables and to publish: --label-table marts.segments, --name marts.segments
CREATE SCHEMA IF NOT EXISTS marts;
GRANT USAGE, CREATE ON SCHEMA marts TO clusterer;
GRANT TEMPORARY ON DATABASE shop TO clusterer;

-- To keep models in the database: --model db:jobs.segments. They hold some real rows.
CREATE SCHEMA IF NOT EXISTS jobs;
GRANT USAGE, CREATE ON SCHEMA jobs TO clusterer;

-- To write a label column: --label-column segment
ALTER TABLE public.customers ADD COLUMN IF NOT EXISTS segment integer;
COMMENT ON COLUMN public.customers.segment IS 'scalclust label';
GRANT UPDATE (segment) ON public.customers TO clusterer;
GRANT TEMPORARY ON DATABASE shop TO clusterer;
