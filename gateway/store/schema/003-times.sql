-- Beside `measurements`, if their samples were uneven: doubles, the pace and then each sample's time.
ALTER TABLE results ADD COLUMN times BLOB;
