ALTER TABLE events ADD COLUMN alarm TEXT;
ALTER TABLE events ADD COLUMN value REAL;

-- The alarms of network.toml as the gateway last read it. They outlast runs and `keep_days`.
CREATE TABLE alarms (
    name  TEXT PRIMARY KEY,
    rule  TEXT NOT NULL,  -- JSON
    state TEXT NOT NULL   -- JSON: whether it is raised, and what it has learned
);
