ALTER TABLE results ADD COLUMN rms REAL;
ALTER TABLE results ADD COLUMN peak REAL;        -- NULL unless the node sees every sample
ALTER TABLE results ADD COLUMN local_tone TEXT;  -- [hz, hz_error, amplitude], or NULL
