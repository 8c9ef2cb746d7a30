-- What version 4 of the recording adds. Its `events` may also be of the kind 'noise'.

CREATE TABLE chips (                   -- the LoRa chip that a node's driver found, from a time on
    node INTEGER NOT NULL REFERENCES nodes,
    time_us INTEGER NOT NULL,
    chip TEXT NOT NULL                 -- as a plan names it; empty if the driver cannot tell
);
CREATE INDEX chips_by_node ON chips (node, time_us);
