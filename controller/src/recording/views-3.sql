-- `packets` and `records` in version 3, for other programs. They have the columns that schema.sql explains,
-- and they define the blocks' entries. An entry leaves out the nulls at its end.

CREATE TABLE new_channels (            -- as in schema-2.sql, since no key can refer to a view
    packet INTEGER PRIMARY KEY,
    technology TEXT,
    frequency_hz INTEGER,
    bandwidth_hz INTEGER,
    spreading_factor INTEGER
);
INSERT INTO new_channels SELECT * FROM channels;
DROP TABLE channels;
ALTER TABLE new_channels RENAME TO channels;
DROP TABLE packets;
DROP TABLE records;

CREATE VIEW packets AS SELECT
    first_packet + json_extract(value, '$[0]') AS packet,
    base_us + json_extract(value, '$[1]') AS time_us,
    json_extract(value, '$[8]') AS uncertainty_us,
    CASE json_extract(value, '$[2]') >> 3 & 3 WHEN 1 THEN 'reply' WHEN 2 THEN 'receiver' WHEN 3 THEN 'sender'
        END AS timed_by,
    json_extract(value, '$[6]') AS stage,
    json_extract(value, '$[3]') AS tx,
    json_extract(value, '$[4]') AS rx,
    CASE json_extract(value, '$[2]') >> 5 WHEN 1 THEN 'request' WHEN 2 THEN 'reply' WHEN 3 THEN 'beacon'
        WHEN 4 THEN 'association' WHEN 5 THEN 'data' WHEN 6 THEN 'ack' WHEN 7 THEN 'update' WHEN 8 THEN 'control'
        END AS kind,
    json_extract(value, '$[5]') AS seq,
    json_extract(value, '$[7]') AS size,
    CASE json_extract(value, '$[2]') & 3 WHEN 0 THEN 'sent' WHEN 1 THEN 'unsent' WHEN 2 THEN 'received' ELSE 'lost'
        END AS state,
    CAST(json_extract(value, '$[9]') AS REAL) AS rssi_dbm,
    CAST(json_extract(value, '$[10]') AS REAL) AS snr_db,
    json_extract(value, '$[2]') >> 2 & 1 AS echoed,
    CAST(json_extract(value, '$[11]') AS REAL) AS distance_m,
    CAST(json_extract(value, '$[12]') AS REAL) AS latitude,
    CAST(json_extract(value, '$[13]') AS REAL) AS longitude
FROM packet_blocks, json_each(entries);

CREATE VIEW records AS SELECT
    spool,
    first_number + key AS number,
    agent,
    boot,
    monotonic_us + json_extract(value, '$[0]') AS monotonic_us,
    wall_us + (json_extract(value, '$[0]') + json_extract(value, '$[1]')) AS wall_us,
    time_us + (json_extract(value, '$[0]') + json_extract(value, '$[2]')) AS time_us,
    json_extract(value, '$[5]') AS uncertainty_us,
    ifnull(substr(bodies, 1 + json_extract(value, '$[3]'), json_extract(value, '$[4]')), x'') AS record
FROM record_blocks, json_each(entries);
