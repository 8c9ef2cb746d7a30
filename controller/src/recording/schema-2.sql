-- What version 2 of the recording adds to schema.sql.

CREATE TABLE script (                  -- one row, if any step waits for a key, follows a route or is a network's
    message BLOB NOT NULL              -- tidelab.agent.Script: a rule for each stage, routes, and TSCH schedules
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

CREATE TABLE tree (                    -- a node's place in a superframe or TSCH, from this round on
    time_us INTEGER NOT NULL,
    node INTEGER NOT NULL REFERENCES nodes,
    stage INTEGER NOT NULL REFERENCES stages,
    seq INTEGER NOT NULL,
    parent INTEGER REFERENCES nodes,
    level INTEGER,                     -- NULL: it has lost its parent
    part INTEGER,                      -- its own active part
    awake REAL,                        -- the share of the stage so far in which its radio was on
    schedule INTEGER,                  -- TSCH: the version in force
    correction_us INTEGER              -- TSCH: the largest correction of its clock since its last row
);

CREATE TABLE overflows (               -- a router received this frame, and had no room to pass it on
    tx INTEGER NOT NULL REFERENCES nodes,
    seq INTEGER NOT NULL,
    PRIMARY KEY (tx, seq)
) WITHOUT ROWID;

CREATE TABLE deliveries (              -- a flow's packet reached this node, its goal
    time_us INTEGER NOT NULL,
    node INTEGER NOT NULL REFERENCES nodes,
    stage INTEGER NOT NULL REFERENCES stages,
    seq INTEGER NOT NULL,              -- of its release
    flow INTEGER NOT NULL,             -- its place in the step, from 0
    source INTEGER NOT NULL REFERENCES nodes,
    hops INTEGER NOT NULL,
    latency_us INTEGER NOT NULL,
    UNIQUE (seq, flow)
);

CREATE TABLE turns (                   -- with each frame of RA-TDMA
    time_us INTEGER NOT NULL,
    node INTEGER NOT NULL REFERENCES nodes,
    stage INTEGER NOT NULL REFERENCES stages,
    seq INTEGER NOT NULL,
    slot INTEGER NOT NULL,
    team INTEGER NOT NULL,             -- a bit for each member
    heard INTEGER NOT NULL,            -- and for each node that it hears itself
    delay_us INTEGER NOT NULL,         -- the largest that it saw in the round before
    shift_us INTEGER NOT NULL          -- by how much it put this frame off
);

CREATE TABLE offers (                  -- in routing, a packet began its way at this node
    time_us INTEGER NOT NULL,
    node INTEGER NOT NULL REFERENCES nodes,
    stage INTEGER NOT NULL REFERENCES stages,
    seq INTEGER NOT NULL,              -- with the node, it names the packet
    destination INTEGER NOT NULL REFERENCES nodes,
    size INTEGER NOT NULL,
    flow INTEGER,                      -- its place among the node's flows, from 0
    answers INTEGER                    -- for a reply, the seq of its request
);

CREATE TABLE receipts (                -- and it reached this one, its destination
    time_us INTEGER NOT NULL,
    node INTEGER NOT NULL REFERENCES nodes,
    stage INTEGER NOT NULL REFERENCES stages,
    seq INTEGER NOT NULL,
    source INTEGER NOT NULL REFERENCES nodes,
    hops INTEGER NOT NULL
);

CREATE TABLE vitals (                  -- in routing, every few seconds
    time_us INTEGER NOT NULL,
    node INTEGER NOT NULL REFERENCES nodes,
    stage INTEGER NOT NULL REFERENCES stages,
    seq INTEGER NOT NULL,
    awake REAL,                        -- the share of the time since the node began in which it had work
    charge REAL,                       -- what is left of its battery, from 0 to 1
    spent_j REAL,                      -- since the campaign began; only a simulation counts it
    dropped INTEGER NOT NULL,          -- packets that it has given up since it began
    energy_weight REAL                 -- with adaptive weights
);

CREATE TABLE channels (                -- what an imported log says of a packet's radio
    packet INTEGER PRIMARY KEY REFERENCES packets,
    technology TEXT,                   -- lora, wifi or ieee802154
    frequency_hz INTEGER,
    bandwidth_hz INTEGER,
    spreading_factor INTEGER
);

CREATE TABLE counted (                 -- the imported links whose lost packets follow from their counters
    tx INTEGER NOT NULL REFERENCES nodes,
    rx INTEGER NOT NULL REFERENCES nodes,
    PRIMARY KEY (tx, rx)
) WITHOUT ROWID;

CREATE TABLE silences (                -- a counter skipped too much to be taken for loss
    node INTEGER NOT NULL REFERENCES nodes,
    start_us INTEGER NOT NULL,
    end_us INTEGER NOT NULL
);

CREATE TABLE summaries (               -- the rows of a K7 trace, each of many packets
    time_us INTEGER,
    tx INTEGER NOT NULL REFERENCES nodes,
    rx INTEGER NOT NULL REFERENCES nodes,
    frequency_hz INTEGER,
    rssi_dbm REAL,                     -- their mean
    delivery REAL NOT NULL,
    sent INTEGER
);
