-- Written by commit a21c020, like the archive beside this file.
PRAGMA application_id = 1430607444;
PRAGMA user_version = 2;
BEGIN TRANSACTION;
CREATE TABLE batches (first INTEGER, last INTEGER, count INTEGER, crc INTEGER, packed BLOB);
INSERT INTO "batches" VALUES(1799997598000,1799999998000,3,1018559758,X'00000000804F1200009F2400822CE47CD4E3A003E66CB0E4D959FA6A8D82CA6343E96437');
INSERT INTO "batches" VALUES(1800083998000,1800086398000,3,2378607991,X'00000000804F1200009F2400760E819BC2649261931143516E5FEA0387376F075E5C8943');
INSERT INTO "batches" VALUES(1800089098000,1800089998000,2,2845363675,X'00000000A0BB0D00FDC8C03847F4C061A0661970F79F3678');
INSERT INTO "batches" VALUES(1800173998000,1800176398000,3,2254806432,X'00000000804F1200009F2400148DED7E451AC446F0A890EA23E53947B48C14ECA9B33652');
CREATE TABLE differences (start INTEGER, "end" INTEGER, value INTEGER, reads INTEGER);
CREATE TABLE gaps (start INTEGER, "end" INTEGER, value INTEGER, reads INTEGER);
CREATE TABLE provisional (
    number INTEGER PRIMARY KEY AUTOINCREMENT, boot TEXT, written REAL,
    start INTEGER, "end" INTEGER, ids BLOB
);
CREATE TABLE rereads (start INTEGER, "end" INTEGER, value INTEGER, reads INTEGER);
CREATE TABLE state (json TEXT);
INSERT INTO "state" VALUES('{"created":1800000001321,"last_success":1800176400958,"last_error":null,"wait_until":0,"begun":true,"origin":1799992800000,"position":1800176400000,"checked":1800176400000,"reread_to":1800090000000,"rewound_from":0,"swept":1800176400000,"sweeping_from":null,"warned_until":0,"lost":[],"skew":-939,"failed_window":null,"count_limit":null,"count_error":0,"tenant":{"host":"127.0.0.1:42159","key":"d60f37f0abc9a366","chosen":"","subdomain":"","customer":"acme","aliases":["acme"],"id":"cd613e30-d8f1-4adf-91b7-584a2265b1f5"},"delivered":11,"resent":0,"traffic":{"by_status":{"200":14},"seconds":0.08269745399957174},"owed":0,"archived":{"user-2027-01-16.ndjson":[796989,2144],"user-2027-01-17.ndjson":[796990,2157],"user-2027-01-15.ndjson.gz":[796991,563]},"late":0}');
CREATE TABLE strays (id INTEGER PRIMARY KEY, at INTEGER);
CREATE INDEX batches_by_time ON batches (last, first, count);
CREATE INDEX strays_by_time ON strays (at);
CREATE INDEX differences_by_start ON differences (start);
CREATE INDEX gaps_by_start ON gaps (start);
CREATE INDEX rereads_by_start ON rereads (start);
DELETE FROM "sqlite_sequence";
COMMIT;
