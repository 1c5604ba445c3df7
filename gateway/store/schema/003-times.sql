-- Beside `measurements`, if their samples were uneven: doubles, the pace, its error and each sample's time.
ALTER TABLE results ADD COLUMN times BLOB;
