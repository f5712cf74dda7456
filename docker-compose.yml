# Databases to try scalclust on, each with the table `customers`. They listen on this machine only.
#
#   docker compose up --detach --wait
#   scalclust run --dsn postgresql://demo:demo@127.0.0.1:54320/shop --view customers -k 3
#   scalclust run --dsn mysql://demo:demo@127.0.0.1:33306/shop --view customers -k 3

services:
  postgresql:
    image: postgres:16
    environment:
      POSTGRES_DB: shop
      POSTGRES_USER: demo
      POSTGRES_PASSWORD: demo
    ports:
      - "127.0.0.1:54320:5432"
    volumes:
      - ./sql/seed.sql:/docker-entrypoint-initdb.d/seed.sql:ro
    healthcheck:
      # Over TCP, which opens only once the seed has run.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "demo", "--dbname", "shop"]
      interval: 2s
      retries: 30

  mariadb:
    image: mariadb:10.11
    environment:
      MARIADB_DATABASE: shop
      MARIADB_USER: demo
      MARIADB_PASSWORD: demo
      MARIADB_RANDOM_ROOT_PASSWORD: "yes"
    ports:
      - "127.0.0.1:33306:3306"
    volumes:
      - ./sql/seed.sql:/docker-entrypoint-initdb.d/seed.sql:ro
    healthcheck:
      test: ["CMD", "healthcheck.sh", "--connect", "--innodb_initialized"]
      interval: 2s
      retries: 30
