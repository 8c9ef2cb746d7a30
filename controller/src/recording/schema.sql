-- Version 1 of the recording, to which schema-2.sql and schema-3.sql add. docs/formats.md explains it.
-- Times ending in _us are microseconds since 1970 in UTC, unless a comment says otherwise.

CREATE TABLE campaign (                -- one row
    id INTEGER NOT NULL,
    name TEXT NOT NULL,
    origin TEXT NOT NULL,              -- field, simulation or import
    simulated INTEGER NOT NULL,        -- also set by an emulated device
    seed INTEGER,
    tidelab TEXT NOT NULL,             -- the version that created the file
    state TEXT NOT NULL,               -- running, stopping, finished or stopped
    latest_us INTEGER,                 -- how far the recording reaches
    controller_boot INTEGER,           -- UTC is the monotonic clock of this boot
    controller_epoch_us INTEGER        -- plus this
);

CREATE TABLE setup (                   -- one row in a field campaign
    message BLOB NOT NULL              -- what the agents were given, for taking it up again
);

CREATE TABLE inputs (
    role TEXT NOT NULL,                -- plan, tide, terrain or log
    name TEXT NOT NULL,
    content TEXT NOT NULL              -- a log has a row for each 4 MiB, and a BLOB unless that is UTF-8
);

CREATE TABLE agents (
    agent INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    address TEXT,                      -- NULL: inside the controller
    finished INTEGER NOT NULL DEFAULT 0,
    stopped INTEGER NOT NULL DEFAULT 0,
    contact_us INTEGER,                -- when it last answered
    backlog INTEGER,                   -- records that it then had and the recording lacked
    fault TEXT                         -- why it is out of contact
);

CREATE TABLE nodes (
    node INTEGER PRIMARY KEY,          -- its address on air
    name TEXT NOT NULL,
    agent INTEGER REFERENCES agents,
    driver TEXT,
    board TEXT,
    firmware TEXT,
    serial TEXT,
    seen_us INTEGER,                   -- these two are from its agent's last answer
    fault TEXT
);

CREATE TABLE stages (
    stage INTEGER PRIMARY KEY,
    step INTEGER,                      -- NULL: the pre-flight check, a prompt or orders
    name TEXT NOT NULL,
    mode TEXT NOT NULL,
    start_us INTEGER NOT NULL,
    end_us INTEGER NOT NULL,
    first_seq INTEGER NOT NULL,
    rounds INTEGER NOT NULL,
    flight_us INTEGER NOT NULL         -- the longest time from sending to a reception's report
);

CREATE TABLE clock_samples (
    agent INTEGER NOT NULL REFERENCES agents,
    boot INTEGER NOT NULL,
    monotonic_us INTEGER NOT NULL,     -- since that boot
    time_us INTEGER NOT NULL,
    uncertainty_us INTEGER NOT NULL,
    source TEXT NOT NULL,              -- controller, gps or packet
    wall_us INTEGER,                   -- the agent's own idea of the date
    PRIMARY KEY (agent, boot, monotonic_us)
) WITHOUT ROWID;

CREATE TABLE records (                 -- all that the agents reported; never changed
    spool INTEGER NOT NULL,
    number INTEGER NOT NULL,
    agent INTEGER NOT NULL REFERENCES agents,
    boot INTEGER NOT NULL,
    monotonic_us INTEGER NOT NULL,     -- raw: since that boot
    wall_us INTEGER NOT NULL,          -- raw: the agent's own idea of the date
    time_us INTEGER NOT NULL,          -- corrected
    uncertainty_us INTEGER,            -- NULL: unknown
    record BLOB NOT NULL,              -- tidelab.agent.Record, without its number and stamp
    PRIMARY KEY (spool, number)
) WITHOUT ROWID;

CREATE TABLE packets (
    packet INTEGER PRIMARY KEY,
    time_us INTEGER,                   -- when it was sent; in an import, the log's time
    uncertainty_us INTEGER,
    timed_by TEXT,                     -- sender, receiver or reply
    stage INTEGER REFERENCES stages,
    tx INTEGER NOT NULL REFERENCES nodes,
    rx INTEGER NOT NULL REFERENCES nodes,
    kind TEXT,                         -- request, reply, beacon, association, data, ack, update or control
    seq INTEGER,
    size INTEGER,
    state TEXT NOT NULL,               -- sent, unsent or received; in an import, received or lost
    rssi_dbm REAL,
    snr_db REAL,
    echoed INTEGER NOT NULL DEFAULT 0, -- the reading came back in the reply
    distance_m REAL,                   -- these three are from an imported log
    latitude REAL,
    longitude REAL,
    UNIQUE (seq, tx, rx, kind)
);
CREATE INDEX packets_by_time ON packets (time_us);

CREATE TABLE listening (               -- a node listened throughout, and all its reports arrived
    node INTEGER NOT NULL REFERENCES nodes,
    start_us INTEGER NOT NULL,
    end_us INTEGER NOT NULL,
    open INTEGER NOT NULL              -- the next sign of life extends it
);
CREATE INDEX listening_now ON listening (node) WHERE open;

CREATE TABLE events (
    event INTEGER PRIMARY KEY,
    time_us INTEGER,
    node INTEGER REFERENCES nodes,
    kind TEXT NOT NULL,
    text TEXT NOT NULL,
    rssi_dbm REAL,
    snr_db REAL
);

CREATE TABLE changes (                 -- the latest commits, for readers that follow the file
    revision INTEGER PRIMARY KEY,
    from_us INTEGER NOT NULL           -- no packet before this time changed
);
