CREATE RULE email_is_key AS
MATCH (a:Person), (b:Person) WHERE a.email = b.email REQUIRE a = b;

CREATE RULE boss_outranks COMMENT 'Nobody reports to a lower grade' AS
MATCH (p:Person)-[:reportsTo]->(boss:Person) REQUIRE boss.grade >= p.grade;

CREATE RULE has_team SEVERITY WARNING AS
MATCH (p:Person) REQUIRE EXISTS { (p)-[:memberOf]->(:Team) };
