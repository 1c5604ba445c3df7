ALTER TABLE results ADD COLUMN doubted TEXT NOT NULL DEFAULT '[]';  -- the neighbors that it did not count
