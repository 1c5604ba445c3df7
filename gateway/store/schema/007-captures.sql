-- Raw windows that were asked for. One capture has a row for each node that gave one.
CREATE TABLE captures (
    capture INTEGER NOT NULL,
    node    TEXT NOT NULL,
    request TEXT NOT NULL,             -- what the nodes call the capture
    reason  TEXT NOT NULL,
    utc     REAL NOT NULL,             -- the start of the window
    run     INTEGER REFERENCES runs,   -- NULL if the node was in no run of this log
    frame   INTEGER NOT NULL,
    rate    REAL NOT NULL,             -- nominal
    pace    REAL NOT NULL,             -- the usual step between samples, in nominal periods
    flags   TEXT NOT NULL,
    complex INTEGER NOT NULL,
    samples BLOB NOT NULL,             -- little-endian doubles, or pairs of them; NaN for a missing one
    times   BLOB NOT NULL,             -- doubles, in nominal periods; empty if the samples are even
    UNIQUE (capture, node)
);
