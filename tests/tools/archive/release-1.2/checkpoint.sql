-- Written by commit 6d492e8, like the archive beside this file.
PRAGMA application_id = 1430607444;
PRAGMA user_version = 3;
BEGIN TRANSACTION;
CREATE TABLE absent (at INTEGER, id INTEGER, misses INTEGER, PRIMARY KEY (at, id)) WITHOUT ROWID;
CREATE TABLE archived (name TEXT PRIMARY KEY, json TEXT);
INSERT INTO "archived" VALUES('user-2027-01-17.ndjson','{"events":3,"first":1800173998000,"last":1800176398000,"size":2157,"sha256":"65b7b98e0c6aa8751c9b8ecada54dace96da002ba1226cc03e6f7b8b60353671","revised":1800176400019,"stamp":"797001:2157:1798128356666185456:1798128356666185456","looked":1800176400022}');
INSERT INTO "archived" VALUES('user-2027-01-15.ndjson','{"events":3,"first":1799997598000,"last":1799999998000,"size":2141,"sha256":"b8614020da0f687b8f2e97654788579e97326d5c43f88ddbf0b961d00a74bc06","finished":true,"revised":1800086400000,"stamp":"796997:563:1798128356731285997:1798128356737189419","looked":1800000000033}');
INSERT INTO "archived" VALUES('user-2027-01-16.ndjson','{"events":3,"first":1800083998000,"last":1800086398000,"size":2144,"sha256":"08e8e6b7a1c28da5b4dd527640fac1806f7ee58eba1d5778fd56b41be5b64566","finished":true,"revised":1800176400000,"stamp":"796998:2144:1798128354766185546:1798128354766185546","looked":1800086400007}');
INSERT INTO "archived" VALUES('','{"format":1,"id":"2526d214934a1b2c12c8add8ca27314a","directory":"/srv/rsa","tenant":{"host":"127.0.0.1:43343","key":"72c01cfc7864f335","chosen":"","subdomain":"","customer":"acme","aliases":["acme"],"id":"cd613e30-d8f1-4adf-91b7-584a2265b1f5"},"start":1799992800000,"position":1800176400000,"files":{}}');
CREATE TABLE batches (first INTEGER, last INTEGER, count INTEGER, crc INTEGER, packed BLOB);
INSERT INTO "batches" VALUES(1799997598000,1799999998000,3,2749704013,X'00000000804F1200009F2400822CE47CD4E3A003E66CB0E4D959FA6A8D82CA6343E96437F9DC2A');
INSERT INTO "batches" VALUES(1800083998000,1800086398000,3,3650840329,X'00000000804F1200009F2400760E819BC2649261931143516E5FEA0387376F075E5C8943D5EB38');
INSERT INTO "batches" VALUES(1800089098000,1800089998000,2,3931059441,X'00000000A0BB0D00FDC8C03847F4C061A0661970F79F3678359D');
INSERT INTO "batches" VALUES(1800173998000,1800176398000,3,3277473294,X'00000000804F1200009F2400148DED7E451AC446F0A890EA23E53947B48C14ECA9B3365214DF41');
CREATE TABLE differences (
    start INTEGER, "end" INTEGER, surplus INTEGER, unserved INTEGER, tries INTEGER
);
CREATE TABLE gaps (start INTEGER, "end" INTEGER, tries INTEGER);
CREATE TABLE healing (json TEXT);
INSERT INTO "healing" VALUES('{}');
CREATE TABLE provisional (
    number INTEGER PRIMARY KEY AUTOINCREMENT, boot TEXT, written REAL,
    start INTEGER, "end" INTEGER, ids BLOB
);
CREATE TABLE resends (start INTEGER, "end" INTEGER);
CREATE TABLE second_readings (start INTEGER, "end" INTEGER, due INTEGER);
CREATE TABLE state (json TEXT);
INSERT INTO "state" VALUES('{"progress":{"begun":true,"origin":1799992800000,"position":1800176400000,"rewound_from":0,"planned_to":1800090000000,"swept":1800176400000,"sweep":{"at":null},"recent":{"at":null},"lost":[]},"service":{"skew":-772,"wait_until":0,"failed_window":null,"count_limit":{"events":0,"term":0,"polls_left":0},"unordered_until":0,"warned_until":0},"health":{"created":1800000001441,"last_success":1800176400792,"last_error":null,"traffic":{"by_status":{"200":14},"seconds":0.05767171799971038}},"counters":{"delivered":11,"late":0,"resent":0,"owed":0},"route":{"latest":{"kind":"archive","place":"/srv/rsa"},"feeds":{"kind":"archive","place":"/srv/rsa"}},"tenant":{"host":"127.0.0.1:43343","key":"72c01cfc7864f335","chosen":"","subdomain":"","customer":"acme","aliases":["acme"],"id":"cd613e30-d8f1-4adf-91b7-584a2265b1f5"}}');
CREATE TABLE strays (id INTEGER PRIMARY KEY, at INTEGER);
CREATE TABLE unmatchable (id INTEGER PRIMARY KEY, at INTEGER);
CREATE INDEX batches_by_time ON batches (last, first, count);
CREATE INDEX strays_by_time ON strays (at);
CREATE INDEX gaps_by_start ON gaps (start);
CREATE INDEX differences_by_start ON differences (start);
CREATE INDEX resends_by_start ON resends (start);
CREATE INDEX second_readings_by_start ON second_readings (start);
DELETE FROM "sqlite_sequence";
COMMIT;
