-- Version 1 of history.db, as it was released. Later changes are in migrate.go.

CREATE TABLE calls (
  key INTEGER PRIMARY KEY, -- when the call started, in nanoseconds since 1970
  started TEXT AS (strftime('%Y-%m-%dT%H:%M:%fZ', key / 1000000 / 1000.0, 'unixepoch')),
  failed INTEGER,
  stranger INTEGER,        -- it was refused before it was admitted
  tags INTEGER,            -- a digest of the columns that filters test

  id TEXT, carrier_call_id TEXT, caller TEXT, carrier TEXT, route TEXT, bot TEXT, path TEXT, fleet TEXT,
  status INTEGER, outcome TEXT, tries INTEGER, wait_ms INTEGER, setup_ms INTEGER, duration_ms INTEGER,
  reason TEXT, ended_by TEXT, ended_after_ms INTEGER, close_code INTEGER, close_reason TEXT,
  first_bot_message_ms INTEGER, bytes_in INTEGER, bytes_out INTEGER, messages_in INTEGER, messages_out INTEGER,
  longest_gap_in_ms INTEGER, longest_gap_out_ms INTEGER, stalled_in_ms INTEGER, stalled_out_ms INTEGER,
  carrier_rtt_ms REAL, fleet_rtt_ms REAL, carrier_retransmits INTEGER, fleet_retransmits INTEGER,
  retried TEXT, attempts TEXT -- JSON
);

CREATE INDEX by_id              ON calls (id);
CREATE INDEX by_carrier_call_id ON calls (carrier_call_id)     WHERE carrier_call_id <> '';
CREATE INDEX by_fleet           ON calls (fleet, key, tags)    WHERE fleet <> '';
CREATE INDEX by_bot             ON calls (bot, key, tags)      WHERE bot <> '';
CREATE INDEX by_carrier         ON calls (carrier, key, tags)  WHERE carrier <> '';
CREATE INDEX by_outcome         ON calls (outcome, key, tags)  WHERE outcome <> '';
CREATE INDEX by_ended_by        ON calls (ended_by, key, tags) WHERE ended_by <> '';
CREATE INDEX by_failed          ON calls (failed, key, tags)   WHERE failed <> 0;
CREATE INDEX by_stranger        ON calls (key)                 WHERE stranger;

-- The processes that have saved live calls, and when each was last known to run.
CREATE TABLE owners (id INTEGER PRIMARY KEY, seen INTEGER);

-- The calls in progress. The high 32 bits of a key are its owner's id.
CREATE TABLE live (key INTEGER PRIMARY KEY, record TEXT);

PRAGMA user_version = 1;
