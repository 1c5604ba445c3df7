-- A time in which the gateway's clock ran without a step, so that all the dates it gave share one error.
CREATE TABLE stretches (
    id     INTEGER PRIMARY KEY AUTOINCREMENT,  -- 0 stands for dates whose clock is not on record
    boot   TEXT,                       -- the gateway's; NULL if the dates came another way
    origin REAL NOT NULL DEFAULT 0,    -- its dates less the time since that boot
    lead   REAL NOT NULL DEFAULT 0,    -- its dates less the machine's clock
    chain  INTEGER NOT NULL DEFAULT 0, -- within one chain it is known how far the stretches are apart:
    ahead  REAL NOT NULL DEFAULT 0,    -- by the difference in this
    since  REAL NOT NULL DEFAULT 0,    -- its first date
    until  REAL,                       -- its last, once it is over
    sure   TEXT,                       -- who said that it is right: 'kernel' or 'operator'
    doubt  TEXT,                       -- why it is not to be trusted
    heir   INTEGER,                    -- while its dates are being corrected, the stretch that they go to
    error  REAL NOT NULL DEFAULT 0     -- and what is added to them
);

ALTER TABLE results ADD COLUMN stretch INTEGER NOT NULL DEFAULT 0;
ALTER TABLE events ADD COLUMN stretch INTEGER NOT NULL DEFAULT 0;  -- 0 also if its date is its frame's
ALTER TABLE clocks ADD COLUMN stretch INTEGER NOT NULL DEFAULT 0;
ALTER TABLE captures ADD COLUMN stretch INTEGER NOT NULL DEFAULT 0;
ALTER TABLE runs ADD COLUMN started_stretch INTEGER NOT NULL DEFAULT 0;
ALTER TABLE runs ADD COLUMN ended_stretch INTEGER NOT NULL DEFAULT 0;
CREATE INDEX results_by_stretch ON results (stretch, run, frame) WHERE stretch > 0;
