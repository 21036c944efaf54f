CREATE RULE person_email_is_unique AS
MATCH (n:Person) REQUIRE n.email IS UNIQUE;

CREATE RULE person_office_determines_country AS
MATCH (n:Person), (n2:Person) WHERE n.office = n2.office REQUIRE n.country = n2.country;

CREATE RULE person_contract_is_a_known_value AS
MATCH (n:Person) REQUIRE n.contract IN ('permanent', 'temporary');

CREATE RULE boss_outranks COMMENT 'Nobody reports to a lower grade' AS
MATCH (a:Person)-[:reportsTo]->(b:Person) REQUIRE a.grade <= b.grade;

CREATE RULE has_team SEVERITY WARNING AS
MATCH (n:Person) REQUIRE EXISTS { (n)-[:memberOf]->() };
