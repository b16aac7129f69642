-- A database as schema version 1 wrote it. Never change this file: it must always open.
PRAGMA application_id = 1415669591;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE pairs (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  train INTEGER NOT NULL REFERENCES recordings ON DELETE CASCADE,
  train_start REAL NOT NULL,
  train_end REAL NOT NULL,
  test INTEGER NOT NULL REFERENCES recordings ON DELETE CASCADE,
  test_start REAL NOT NULL,
  test_end REAL NOT NULL,
  tags TEXT NOT NULL,
  UNIQUE (train, train_start, train_end, test, test_start, test_end, tags)
);
INSERT INTO "pairs" VALUES(1,1,0.0,1.0,1,0.0,3.0,'["level"]');
CREATE TABLE recordings (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  name TEXT NOT NULL,
  about TEXT NOT NULL,
  annotation TEXT NOT NULL,
  times BLOB NOT NULL,
  labels BLOB
);
INSERT INTO "recordings" VALUES(1,'tank.csv','{"rows": 4, "start": 0.0, "end": 3.0, "period": 1.0, "zoned": false, "timed": true, "notes": [], "tags": [{"name": "level", "missing": 0.25, "distinct": 3, "low": 1.0, "mean": 4.0, "high": 9.0, "deviation": 3.559026084010437}]}','{"start": 0, "end": 3, "anomalies": [{"start": 2, "end": 2, "tags": ["level"]}]}',X'7801636040061FECA13C0708CDE1000017BF01B8',X'780163606064000000060002');
CREATE TABLE runs (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  pair INTEGER NOT NULL REFERENCES pairs ON DELETE CASCADE,
  parameters TEXT NOT NULL,
  version TEXT NOT NULL,
  state TEXT NOT NULL DEFAULT 'waiting' CHECK (state IN ('waiting', 'done', 'failed')),
  finished REAL,
  problem TEXT,
  time_in_alarm REAL,
  episodes INTEGER,
  UNIQUE (pair, parameters, version)
);
INSERT INTO "runs" VALUES(1,1,'{"vote.window": 10}','0.1.0','done',1767225600.0,NULL,0.5,1);
CREATE TABLE series (
  recording INTEGER NOT NULL REFERENCES recordings ON DELETE CASCADE,
  position INTEGER NOT NULL,
  readings BLOB NOT NULL,
  PRIMARY KEY (recording, position)
);
INSERT INTO "series" VALUES(1,0,X'7801636000810FF6608A81C101422B41E91FF50028EA0349');
CREATE TABLE traces (
  run INTEGER PRIMARY KEY REFERENCES runs ON DELETE CASCADE,
  score BLOB NOT NULL,
  alarm BLOB NOT NULL
);
INSERT INTO "traces" VALUES(1,X'7801636000037B060607070686063B000645017E',X'780163606064040000070003');
CREATE INDEX runs_by_state ON runs (state, pair);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('recordings',1);
INSERT INTO "sqlite_sequence" VALUES('pairs',1);
INSERT INTO "sqlite_sequence" VALUES('runs',1);
COMMIT;
