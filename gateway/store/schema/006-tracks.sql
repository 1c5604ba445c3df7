ALTER TABLE events ADD COLUMN track INTEGER;
ALTER TABLE events ADD COLUMN hz REAL;

-- One track in one frame. A track's id holds within its run.
CREATE TABLE sightings (
    run        INTEGER NOT NULL REFERENCES runs,
    frame      INTEGER NOT NULL,
    track      INTEGER NOT NULL,
    hz         REAL NOT NULL,
    hz_error   REAL NOT NULL,
    amplitude  REAL NOT NULL,
    amplitudes TEXT NOT NULL,     -- JSON: by node
    node       TEXT,              -- the only node that showed it
    on_trial   INTEGER NOT NULL,  -- 1 if the track was confirmed only by a later frame
    PRIMARY KEY (run, frame, track)
) WITHOUT ROWID;

-- One track in one minute or hour. Track 0 only counts all the frames of that time.
CREATE TABLE track_summaries (
    run       INTEGER NOT NULL REFERENCES runs,
    span      INTEGER NOT NULL,   -- 60 or 3600 seconds
    start     INTEGER NOT NULL,
    track     INTEGER NOT NULL,
    frames    INTEGER NOT NULL,
    first_utc REAL NOT NULL,
    last_utc  REAL NOT NULL,
    low_hz    REAL NOT NULL,
    high_hz   REAL NOT NULL,
    utc       REAL NOT NULL,      -- this and the next three are means
    hz        REAL NOT NULL,
    hz_error  REAL NOT NULL,
    amplitude REAL NOT NULL,
    tt        REAL NOT NULL,      -- sums of products of the deviations of time, frequency and amplitude
    tf        REAL NOT NULL,
    ff        REAL NOT NULL,
    ta        REAL NOT NULL,
    aa        REAL NOT NULL,
    weight    REAL NOT NULL,      -- the sum of 1 / hz_error^2, and the mean frequency by those weights
    weighted_hz REAL NOT NULL,
    nodes     TEXT NOT NULL,      -- JSON: by node, [frames, sum of amplitudes, frames in which it alone showed it]
    PRIMARY KEY (run, span, start, track)
) WITHOUT ROWID;

-- What the gateway needs to go on with a run's tracks after a restart.
CREATE TABLE watches (
    run   INTEGER PRIMARY KEY REFERENCES runs,
    state TEXT NOT NULL
);
