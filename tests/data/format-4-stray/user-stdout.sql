-- Written by fcc0689.
PRAGMA page_size = 16384;
PRAGMA application_id = 1430607444;
PRAGMA user_version = 4;
BEGIN TRANSACTION;
CREATE TABLE absent (at INTEGER, id INTEGER, misses INTEGER, resent_at INTEGER DEFAULT 0, code INTEGER, PRIMARY KEY (at, id)) WITHOUT ROWID;
CREATE TABLE archived (name TEXT PRIMARY KEY, json TEXT);
CREATE TABLE batches (first INTEGER, last INTEGER, count INTEGER, crc INTEGER, packed BLOB);
INSERT INTO "batches" VALUES(1799996578000,1799999998000,20,4082153129,X'0000000020BF0200407E0500603D080080FC0A00A0BB0D00C07A1000E039130000F9150020B8180040771B0060361E0080F52000A0B42300C0732600E032290000F22B0020B12E0040703100602F3400822CE47CD4E3A003E66CB0E4D959FA6A8D82CA6343E96437760E819BC2649261931143516E5FEA0387376F075E5C8943FDC8C03847F4C061A0661970F79F3678148DED7E451AC446F0A890EA23E53947B48C14ECA9B336523F9E9919C3C6CB179A451DA198A90B7FF6C1F981069C3E6A19DAC896248A386D57AFD608DE13783DE334243EE690325F58AF22CC5EB6BF33757B106AD750165598364A2CE8E9FD2E0B19535E419D9A8DCD18BC3B988607461724E375');
INSERT INTO "batches" VALUES(1800601380000,1800604800000,20,1649442243,X'0000000020BF0200407E0500603D080080FC0A00A0BB0D00C07A1000E039130000F9150020B8180040771B0060361E0080F52000A0B42300C0732600E032290000F22B0020B12E0040703100602F34004F137E8CEB5CFD70A421E829221CAE42253C649DC671ED4B0D56039471796132D806ACA5A700CE15F0FE282B6A5A4940C790183AFDAFB47D4D3226039E80A0622BA8897530DA7274EB7FEF44A1266154687C498C65E7F14D859205F53FFC5C5D0B7D297B267E5C6F6C575F5DFDBCF548963CED8D84569419F442E6F029AE9A409A6CC554E18DA43A041C909921AF94030444F8CD96B2631D1FAEA7A2CDDBAE16D21ADB81C9C9DDC319D3BE7325864A248A2E7E58');
CREATE TABLE differences (
    start INTEGER, "end" INTEGER, surplus INTEGER, unserved INTEGER, tries INTEGER
);
CREATE TABLE excluded_batches (first INTEGER, last INTEGER, count INTEGER, crc INTEGER, packed BLOB);
CREATE TABLE excluded_strays (id INTEGER PRIMARY KEY, at INTEGER);
CREATE TABLE gaps (start INTEGER, "end" INTEGER, tries INTEGER);
CREATE TABLE healing (json TEXT);
INSERT INTO "healing" VALUES('{"url":"","since":null,"excluding":"","is_on":false,"has_found":false,"probe":{"entries":[],"misses":0,"missed_at":0,"sent_at":0},"rebuild":null,"expired_to":null,"check":null,"counts":{},"oldest":null,"compared":null,"resends_all":false,"lost":0,"healed_codes":[],"dropped_codes":[],"checked_at":0,"all_by_id_at":0,"failure":null}');
CREATE TABLE provisional (
    number INTEGER PRIMARY KEY AUTOINCREMENT, boot TEXT, written REAL,
    start INTEGER, "end" INTEGER, ids BLOB
);
CREATE TABLE resends (start INTEGER, "end" INTEGER);
CREATE TABLE second_readings (start INTEGER, "end" INTEGER, due INTEGER);
INSERT INTO "second_readings" VALUES(1800000000000,1800777600000,1800950400000);
CREATE TABLE state (json TEXT);
INSERT INTO "state" VALUES('{"progress":{"begun":true,"origin":1799913600000,"position":1800864000000,"rewound_from":0,"planned_to":1800777600000,"swept":1800864000000,"sweep":{"at":null},"recent":{"at":null},"lost":[]},"service":{"skew":0,"wait_until":0,"failed_window":null,"unfinished_window":null,"count_limit":{"events":0,"term":0,"polls_left":0},"unordered_until":0,"warned_until":0},"health":{"created":0,"last_success":1800864000000,"last_error":null,"traffic":{"by_status":{"200":8},"seconds":0.03026792800005751},"pauses":[],"outages":[]},"counters":{"delivered":20,"late":0,"resent":0,"owed":0,"excluded":0},"route":{"feeds":{"kind":"stdout","place":""},"joined":1800000000000,"started":1800864000000,"run":{"user-stdout.sqlite":"stdout"}},"tenant":{"host":"127.0.0.1:39761","key":"f9e05fed4d63b220","chosen":"","subdomain":"","customer":"acme","aliases":["acme"],"id":"cd613e30-d8f1-4adf-91b7-584a2265b1f5"}}');
CREATE TABLE strays (id INTEGER PRIMARY KEY, at INTEGER);
CREATE TABLE unmatchable (id INTEGER PRIMARY KEY, at INTEGER);
CREATE INDEX batches_by_time ON batches (last, first, count);
CREATE INDEX strays_by_time ON strays (at);
CREATE INDEX gaps_by_start ON gaps (start);
CREATE INDEX differences_by_start ON differences (start);
CREATE INDEX resends_by_start ON resends (start);
CREATE INDEX second_readings_by_start ON second_readings (start);
CREATE INDEX excluded_batches_by_time ON excluded_batches (last, first, count);
CREATE INDEX excluded_strays_by_time ON excluded_strays (at);
DELETE FROM "sqlite_sequence";
COMMIT;
