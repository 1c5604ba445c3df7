-- Format 1. Lists are JSON. Times are seconds since 1970, UTC.

CREATE TABLE runs (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    token       TEXT NOT NULL UNIQUE,  -- what the nodes call the run
    spec        TEXT NOT NULL,         -- JSON: all that determines its results
    version     TEXT NOT NULL,         -- of the gateway that began it
    started_utc REAL NOT NULL,
    ended_utc   REAL
);

CREATE TABLE dictionaries (
    id     INTEGER PRIMARY KEY,
    sha256 TEXT NOT NULL UNIQUE,
    data   BLOB NOT NULL
);

-- One frame at one node.
CREATE TABLE results (
    run          INTEGER NOT NULL REFERENCES runs,
    frame        INTEGER NOT NULL,
    node         TEXT NOT NULL,
    utc          REAL,                 -- NULL if the gateway never met that boot of the node
    support      TEXT NOT NULL,
    amplitudes   TEXT NOT NULL,
    explained    REAL NOT NULL,
    stop         TEXT NOT NULL,
    missing      TEXT NOT NULL,
    rounds       INTEGER NOT NULL,
    bytes        INTEGER NOT NULL,
    compute_us   INTEGER NOT NULL,
    wait_us      INTEGER NOT NULL,
    flags        TEXT NOT NULL,
    log          TEXT NOT NULL,        -- read it through the view `rounds`
    measurements BLOB,
    UNIQUE (run, frame, node)
);

CREATE VIEW rounds AS
SELECT run, frame, node, entry.key AS round,
       json_extract(entry.value, '$[0]') AS vote,
       json_extract(entry.value, '$[1]') AS support,
       json_extract(entry.value, '$[2]') AS residual,
       json_extract(entry.value, '$[3]') AS missing,
       json_extract(entry.value, '$[4]') AS bytes,
       json_extract(entry.value, '$[5]') AS compute_us,
       json_extract(entry.value, '$[6]') AS wait_us
FROM results, json_each(results.log) AS entry;

-- One frame of the network: the vote over its results. Written again when a late result arrives.
CREATE TABLE frames (
    run           INTEGER NOT NULL REFERENCES runs,
    frame         INTEGER NOT NULL,
    utc           REAL NOT NULL,       -- the start of the window
    utc_estimated INTEGER NOT NULL,    -- 1 if it was counted from another frame
    nodes         INTEGER NOT NULL,    -- how many gave a result
    support       TEXT NOT NULL,
    amplitudes    TEXT NOT NULL,
    agreement     REAL NOT NULL,
    rounds        INTEGER NOT NULL,
    bytes         INTEGER NOT NULL,
    missing       TEXT NOT NULL,
    warnings      TEXT NOT NULL,
    PRIMARY KEY (run, frame)
) WITHOUT ROWID;
CREATE INDEX frames_by_time ON frames (utc);

-- Frames whose row in `frames` is absent or behind their results.
CREATE TABLE unsettled (
    run   INTEGER NOT NULL,
    frame INTEGER NOT NULL,
    PRIMARY KEY (run, frame)
) WITHOUT ROWID;

-- What changed in the signal (these have a frame) or in the network (these have none).
CREATE TABLE events (
    id    INTEGER PRIMARY KEY,
    run   INTEGER NOT NULL REFERENCES runs,
    frame INTEGER,
    utc   REAL NOT NULL,
    kind  TEXT NOT NULL,
    atom  INTEGER,
    node  TEXT,
    text  TEXT
);
CREATE INDEX events_by_run ON events (run, frame);

-- Moments at which a node's monotonic clock was read against the gateway's UTC.
CREATE TABLE clocks (
    node      TEXT NOT NULL,
    boot      TEXT NOT NULL,
    monotonic REAL NOT NULL,
    utc       REAL NOT NULL,
    PRIMARY KEY (node, boot, monotonic)
) WITHOUT ROWID;

-- Results that fit no run of this log, as they arrived. They are kept because the node has let go of them.
CREATE TABLE strays (
    node   TEXT NOT NULL,
    record BLOB NOT NULL,
    UNIQUE (node, record)
);

-- The present, as the gateway last saw it. `seen` is on the monotonic clock of the gateway's `boot`.
CREATE TABLE gateway (
    id       INTEGER PRIMARY KEY CHECK (id = 1),
    run      INTEGER NOT NULL REFERENCES runs,
    running  INTEGER NOT NULL,
    boot     TEXT NOT NULL,
    seen     REAL NOT NULL,
    seen_utc REAL NOT NULL,
    waiting  TEXT NOT NULL,            -- the nodes that the start of the run waits for
    problem  TEXT,
    counters TEXT NOT NULL
);

CREATE TABLE nodes (
    name     TEXT PRIMARY KEY,
    seen     REAL,                     -- NULL until this start of the gateway has heard it
    seen_utc REAL NOT NULL,
    status   TEXT NOT NULL             -- JSON: its last status message
);
