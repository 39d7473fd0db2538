PRAGMA application_id = 1702515559;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE network (
    counter INTEGER NOT NULL,  -- the last number given to a survey or to an attempt at an update
    flows TEXT NOT NULL,       -- `old` is in force; `new` differs while an update may be under way
    unsure TEXT NOT NULL       -- the switches whose rules may differ from `old`
);
INSERT INTO "network" VALUES(4,'[["red",6000000,[[["a","b","d"],[0,0,0],806400000,6000000]],[[["a","c","d"],[0,0,0],806400000,6000000]],[],[["eth_type",2048,65535],["ip_proto",17,255],["udp_dst",5001,65535]]]]','["a","b","c"]');
CREATE TABLE updates (
    number INTEGER PRIMARY KEY,
    token TEXT UNIQUE,         -- the client's, so that asking twice queues once
    name TEXT NOT NULL,
    strategy TEXT NOT NULL,
    state TEXT NOT NULL DEFAULT 'queued',
    reason TEXT,
    operator TEXT NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0,
    flows_changed INTEGER NOT NULL DEFAULT 0,
    submitted TEXT NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ')),
    ended TEXT,
    update_ms REAL,
    notes TEXT NOT NULL DEFAULT '{}',
    request TEXT NOT NULL,
    flows TEXT                 -- as first planned: `old` was in force, and `new` is the target
);
INSERT INTO "updates" VALUES(1,NULL,'test','segway','done',NULL,'',1,1,'2026-12-21T12:42:48.681Z','2026-12-21T12:42:48.758Z',2.0,'{}','{"target":{"name":"test","links":[["a","b",10000000,1.0],["a","c",10000000,1.0],["b","d",10000000,1.0],["c","d",10000000,1.0]],"controller":null,"flows":[["red",0,[],[[["a","b","d"],[0,0,0],806400000,0]],[],[["eth_type",2048,65535],["ip_proto",17,255],["udp_dst",5001,65535]]]],"sections":{}},"strategy":"segway","options":{"split":true,"weight_steps":4096,"max_tag":4094,"table_size":{},"time_limit_s":30.0,"settings":{}},"force":false,"without":[]}','[["red",0,[],[[["a","b","d"],[0,0,0],806400000,0]],[],[["eth_type",2048,65535],["ip_proto",17,255],["udp_dst",5001,65535]]]]');
INSERT INTO "updates" VALUES(2,NULL,'test','segway','running',NULL,'operator',1,1,'2026-12-21T12:42:48.772Z',NULL,NULL,'{}','{"target":{"name":"test","links":[["a","b",10000000,1.0],["a","c",10000000,1.0],["b","d",10000000,1.0],["c","d",10000000,1.0]],"controller":null,"flows":[["red",6000000,[[["a","b","d"],[0,0,0],806400000,6000000]],[[["a","c","d"],[0,0,0],806400000,6000000]],[],[["eth_type",2048,65535],["ip_proto",17,255],["udp_dst",5001,65535]]]],"sections":{}},"strategy":"segway","options":{"split":true,"weight_steps":4096,"max_tag":4094,"table_size":{},"time_limit_s":30.0,"settings":{}},"force":false,"without":[]}','[["red",6000000,[[["a","b","d"],[0,0,0],806400000,6000000]],[[["a","c","d"],[0,0,0],806400000,6000000]],[],[["eth_type",2048,65535],["ip_proto",17,255],["udp_dst",5001,65535]]]]');
CREATE INDEX open_updates ON updates (number) WHERE state IN ('queued', 'running');
COMMIT;
