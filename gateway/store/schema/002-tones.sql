-- Each is a list of [hz, hz_error, amplitude], by frequency.
ALTER TABLE results ADD COLUMN tones TEXT NOT NULL DEFAULT '[]';
ALTER TABLE frames ADD COLUMN tones TEXT NOT NULL DEFAULT '[]';
