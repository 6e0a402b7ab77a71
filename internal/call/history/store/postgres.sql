-- Version 1 of the history in PostgreSQL: the tables of sqlite.sql, which says what they hold.
-- A record's other columns, and later changes, come from migrate.go.

DO $$ DECLARE
  wanted TEXT := btrim(split_part(current_setting('search_path'), ',', 1));
BEGIN
  IF current_schema() IS NULL THEN
    EXECUTE 'CREATE SCHEMA ' || CASE WHEN wanted LIKE '"%' THEN wanted ELSE quote_ident(lower(wanted)) END;
  END IF;
END $$;

-- Pruning reads past the rows that it has deleted until they are vacuumed, so that is done early.
CREATE TABLE calls (
  key BIGINT PRIMARY KEY,
  started TIMESTAMPTZ GENERATED ALWAYS AS (to_timestamp(key / 1000 / 1e6::DOUBLE PRECISION)) STORED,
  tags BIGINT, failed INTEGER, stranger BOOLEAN,
  id TEXT, carrier_call_id TEXT, fleet TEXT, bot TEXT, carrier TEXT, outcome TEXT, ended_by TEXT
) WITH (autovacuum_vacuum_scale_factor = 0.02, autovacuum_analyze_scale_factor = 0.02);

CREATE INDEX by_id              ON calls (id);
CREATE INDEX by_carrier_call_id ON calls (carrier_call_id) WHERE carrier_call_id <> '';
CREATE INDEX by_fleet           ON calls (fleet, key)      WHERE fleet <> '';
CREATE INDEX by_bot             ON calls (bot, key)        WHERE bot <> '';
CREATE INDEX by_carrier         ON calls (carrier, key)    WHERE carrier <> '';
CREATE INDEX by_outcome         ON calls (outcome, key)    WHERE outcome <> '';
CREATE INDEX by_ended_by        ON calls (ended_by, key)   WHERE ended_by <> '';
CREATE INDEX by_failed          ON calls (failed, key)     WHERE failed <> 0;

CREATE TABLE owners (id BIGINT PRIMARY KEY, seen BIGINT);
CREATE TABLE live (key BIGINT PRIMARY KEY, record TEXT);

CREATE TABLE format (version INTEGER, base INTEGER);
INSERT INTO format VALUES (1, 1);
