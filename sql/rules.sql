-- A rule of each class, for the graph in data/graph.sql. The papers are listed in docs/reasoning.md.

-- GFDs, after the examples of Fan, Wu and Xu.
CREATE RULE flight_number_fixes_route COMMENT 'Flights with one number connect the same cities' AS
MATCH (from1:City)<-[:from]-(x:Flight)-[:to]->(to1:City), (from2:City)<-[:from]-(y:Flight)-[:to]->(to2:City)
WHERE x.number = y.number
REQUIRE from1.name = from2.name AND to1.name = to2.name;

CREATE RULE one_capital AS
MATCH (a:City)<-[:capital]-(c:Country)-[:capital]->(b:City)
REQUIRE a.name = b.name;

CREATE RULE fake_accounts COMMENT 'An account that likes and posts as a known fake does is a fake' AS
MATCH DIFFERENT NODES
      (known:Account)-[:likes]->(:Blog)<-[:likes]-(x:Account), (known)-[:likes]->(:Blog)<-[:likes]-(x),
      (known)-[:posts]->(:Blog {keyword: 'free prize'}), (x)-[:posts]->(:Blog {keyword: 'free prize'})
WHERE known.fake = 1
REQUIRE x.fake = 1;

-- Keys that are defined through each other, after Fan and Lu.
CREATE RULE album_by_artist AS
MATCH (x:Album)-[:by]->(p:Artist), (y:Album)-[:by]->(q:Artist)
WHERE x.title = y.title AND p = q
REQUIRE x = y;

CREATE RULE album_by_year AS
MATCH (x:Album), (y:Album)
WHERE x.title = y.title AND x.released = y.released
REQUIRE x = y;

CREATE RULE artist_by_album AS
MATCH (x:Album)-[:by]->(p:Artist), (y:Album)-[:by]->(q:Artist)
WHERE p.name = q.name AND x = y
REQUIRE p = q;

-- A GED.
CREATE RULE one_seat AS
MATCH (a:City)<-[:basedIn]-(c:Company)-[:basedIn]->(b:City)
REQUIRE a = b;

-- A denial constraint.
CREATE RULE lands_after_leaving AS
MATCH (f:Flight)
REQUIRE f.arrives > f.departs;

-- A disjunctive GED.
CREATE RULE fake_is_a_flag AS
MATCH (x:Account)
REQUIRE x.fake = 0 OR x.fake = 1;

-- A GGD for entity resolution, after Shimomura, Yakovets and Fletcher.
CREATE RULE similar_companies_are_linked SEVERITY WARNING AS
MATCH (a:Company)-[:basedIn]->(c:City)<-[:basedIn]-(b:Company)
WHERE a <> b AND edit_distance(a.name, b.name) <= 2
REQUIRE EXISTS { (a)-[:sameAs]-(b) };

-- Any other SQL.
CREATE RULE flights_are_subsonic AS
MATCH (a:City)<-[:from]-(f:Flight)-[:to]->(b:City)
WHERE f.arrives > f.departs
REQUIRE haversine_km(a.lat, a.lon, b.lat, b.lon) < 1100 * date_part('epoch', f.arrives - f.departs) / 3600;
