-- One tone of a frame, or of a frame at one node. `tone` counts from 0, by frequency.
CREATE VIEW frame_tones AS
SELECT run, frame, utc, entry.key AS tone,
       json_extract(entry.value, '$[0]') AS hz,
       json_extract(entry.value, '$[1]') AS hz_error,
       json_extract(entry.value, '$[2]') AS amplitude
FROM frames, json_each(frames.tones) AS entry;

CREATE VIEW result_tones AS
SELECT run, frame, node, utc, entry.key AS tone,
       json_extract(entry.value, '$[0]') AS hz,
       json_extract(entry.value, '$[1]') AS hz_error,
       json_extract(entry.value, '$[2]') AS amplitude
FROM results, json_each(results.tones) AS entry;
