-- What version 2 of the recording adds to schema.sql.

CREATE TABLE script (                  -- one row, if any step waits for a key or follows a route
    message BLOB NOT NULL              -- tidelab.agent.Script: a rule for each stage, and the routes
);

CREATE TABLE cues (                    -- each moves the times in `stages`
    number INTEGER PRIMARY KEY,
    time_us INTEGER NOT NULL
);

CREATE TABLE arrivals (
    cue INTEGER NOT NULL,              -- names the route
    waypoint INTEGER NOT NULL,         -- from 0, over all laps
    time_us INTEGER NOT NULL,
    PRIMARY KEY (cue, waypoint)
) WITHOUT ROWID;

CREATE TABLE positions (
    position INTEGER PRIMARY KEY,
    node INTEGER NOT NULL REFERENCES nodes,
    time_us INTEGER NOT NULL,
    latitude REAL NOT NULL,
    longitude REAL NOT NULL,
    receiver_us INTEGER,               -- the receiver's own time, if it told the date
    file TEXT                          -- NULL: from the node's receiver
);

CREATE TABLE stage_radios (            -- empty unless a step changes the settings
    stage INTEGER PRIMARY KEY REFERENCES stages,
    radio BLOB NOT NULL,               -- tidelab.link.Radio
    ordered INTEGER NOT NULL           -- the stage before it tells these to the nodes with no agent
);

CREATE TABLE tunings (                 -- what a radio listened with from then on, likewise
    node INTEGER NOT NULL REFERENCES nodes,
    time_us INTEGER NOT NULL,
    radio BLOB NOT NULL
);

CREATE TABLE answers (                 -- a node with no agent was heard in this stage
    stage INTEGER NOT NULL REFERENCES stages,
    node INTEGER NOT NULL REFERENCES nodes,
    PRIMARY KEY (stage, node)
) WITHOUT ROWID;

CREATE TABLE broadcasts (              -- `packets` has a row for each receiver, and this one whoever listened
    time_us INTEGER NOT NULL,
    node INTEGER NOT NULL REFERENCES nodes,
    stage INTEGER NOT NULL REFERENCES stages,
    seq INTEGER NOT NULL,
    size INTEGER NOT NULL,
    state TEXT NOT NULL,               -- sent or unsent
    UNIQUE (seq, node)
);

CREATE TABLE intervals (               -- what a node chose to wait after this beacon, before jitter
    time_us INTEGER NOT NULL,
    node INTEGER NOT NULL REFERENCES nodes,
    stage INTEGER NOT NULL REFERENCES stages,
    seq INTEGER NOT NULL,
    interval_us INTEGER NOT NULL,
    neighbours INTEGER NOT NULL,
    motion REAL,                       -- the four scores; NULL for a static interval
    density REAL,
    contact REAL,
    congestion REAL
);

CREATE TABLE tree (                    -- a node's place in a superframe, from this round on
    time_us INTEGER NOT NULL,
    node INTEGER NOT NULL REFERENCES nodes,
    stage INTEGER NOT NULL REFERENCES stages,
    seq INTEGER NOT NULL,
    parent INTEGER REFERENCES nodes,
    level INTEGER,                     -- NULL: it has lost its parent
    part INTEGER,                      -- its own active part
    awake REAL                         -- the share of the stage so far in which its radio was on
);

CREATE TABLE overflows (               -- a router received this frame, and had no room to pass it on
    tx INTEGER NOT NULL REFERENCES nodes,
    seq INTEGER NOT NULL,
    PRIMARY KEY (tx, seq)
) WITHOUT ROWID;
