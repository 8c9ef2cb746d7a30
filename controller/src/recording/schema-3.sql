-- What version 3 of the recording adds. Packets and records are kept in blocks, since a row for each costs
-- several times all other work on it. Once their rows are moved, views-3.sql puts views in place of the tables.

CREATE TABLE packet_blocks (           -- blocks may overlap in time
    block INTEGER PRIMARY KEY,
    first_us INTEGER NOT NULL,         -- the range of its times; no time counts as the least integer
    last_us INTEGER NOT NULL,
    first_packet INTEGER NOT NULL,     -- and of its packets' numbers
    last_packet INTEGER NOT NULL,
    base_us INTEGER NOT NULL,          -- its times count from here
    entries TEXT NOT NULL              -- JSON: an array for each packet, in order of time and number
);
CREATE INDEX packet_blocks_by_time ON packet_blocks (first_us, first_packet, last_us, last_packet);

CREATE TABLE record_blocks (           -- records of one boot, with numbers that follow each other; never changed
    spool INTEGER NOT NULL,
    first_number INTEGER NOT NULL,
    last_number INTEGER NOT NULL,
    agent INTEGER NOT NULL REFERENCES agents,
    boot INTEGER NOT NULL,
    monotonic_us INTEGER NOT NULL,     -- these three are of its last record, and the others' count from them
    wall_us INTEGER NOT NULL,
    time_us INTEGER NOT NULL,
    entries TEXT NOT NULL,             -- JSON: an array for each record
    bodies BLOB NOT NULL,              -- the records' messages, end to end
    UNIQUE (spool, first_number)
);
