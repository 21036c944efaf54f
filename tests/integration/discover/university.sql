-- A university. `pick(i, salt, n)` is a seeded number below n. `broken('fault', i)` is true for one row in a hundred if
-- that fault is planted.

CREATE TABLE department AS SELECT value AS id, 'Dept ' || value AS name FROM range(300);

CREATE TABLE staff AS
WITH drawn AS (
  SELECT value AS i, pick(value, 1, 3) AS job, pick(value, 2, 14000) AS birth FROM range(3000)
)
SELECT i AS id,
  'P' || lpad(CAST(7 * CASE WHEN broken('badge_repeats', i) THEN pick(i, 3, 3000) ELSE i END AS TEXT), 6, '0') AS badge,
  CASE WHEN broken('misspelt_role', i) THEN 'lectuer' ELSE ['professor', 'lecturer', 'clerk'][job + 1] END AS role,
  CAST(birth - 7000 AS DATE) AS born,
  CAST(birth + CASE WHEN broken('hired_before_birth', i) THEN -7400 ELSE 1000 + pick(i, 4, 4000) END AS DATE) AS hired,
  (30000 + pick(i, 5, 20000)) * CASE WHEN broken('salary_in_cents', i) THEN 100 ELSE 1 END AS salary,
  CASE WHEN broken('odd_phone', i) THEN '0' ELSE '+44 ' END || (1000 + pick(i, 6, 900)) AS phone,
  CASE WHEN job = 0 AND NOT broken('no_chair', i) THEN 'Chair ' || pick(i, 7, 500) END AS chair
FROM drawn;

CREATE TABLE student AS
WITH drawn AS (SELECT value AS i, pick(value, 10, 200) AS town FROM range(9000))
SELECT i AS id,
  CASE WHEN NOT broken('no_mail', i) THEN 's' || i || '@example.org' END AS mail,
  'Z' || (1000 + town) AS zip,
  'City ' || CASE WHEN broken('wrong_city', i) THEN 3 ELSE town / 4 END AS city,
  (1 + pick(i, 11, 90000) / 100.0) * CASE WHEN broken('negative_fee', i) THEN -1 ELSE 1 END AS fee
FROM drawn;

CREATE TABLE building AS SELECT value AS id, 'Campus ' || (value % 5) AS campus FROM range(200);

CREATE TABLE room AS
SELECT value AS id,
  100 + CASE WHEN broken('room_number_repeats', value) THEN 0 ELSE value / 200 END AS number,
  'Campus ' || CASE WHEN broken('other_campus', value) THEN 1 ELSE value % 200 % 5 END AS campus
FROM range(4000);

CREATE TABLE course AS
WITH drawn AS (SELECT value AS i, pick(value, 20, 4) AS level, pick(value, 21, 4) AS term FROM range(2000))
SELECT i AS id, level, term,
  CASE WHEN broken('wrong_credits', i) THEN 0 ELSE (level + term) % 4 END * 5 AS credits
FROM drawn;

CREATE TABLE author AS
SELECT value AS id, substr(md5(CAST(value % 1000 AS TEXT)), 1, 12) || repeat('x', value / 1000) AS name FROM range(1800);

CREATE TABLE employment AS SELECT value AS src, pick(value, 30, 300) AS dst FROM range(3000);
CREATE TABLE works_in AS SELECT * FROM employment WHERE NOT broken('no_department', src);

CREATE TABLE reports_to AS SELECT value AS src, value / 4 AS dst FROM range(1, 3000);
CREATE TABLE manages AS SELECT dst AS src, src AS dst FROM reports_to WHERE NOT broken('no_inverse', src);

CREATE TABLE teaches AS SELECT pick(value, 31, 3000) AS src, value AS dst FROM range(2000);
CREATE TABLE student_teaches AS SELECT value AS src, value AS dst FROM range(2000) WHERE broken('student_teaches', value);

CREATE TABLE offered_by AS
SELECT t.dst AS src, CASE WHEN broken('other_department', t.dst) THEN pick(t.dst, 32, 300) ELSE w.dst END AS dst
FROM teaches t JOIN employment w ON w.src = t.src;

CREATE TABLE in_building AS SELECT value AS src, value % 200 AS dst FROM range(4000);

CREATE TABLE held_in AS
SELECT value AS src, pick(value, 33, 4000) AS dst FROM range(2000)
UNION ALL SELECT value, pick(value, 34, 4000) FROM range(2000) WHERE broken('two_rooms', value);

CREATE TABLE builds_on AS
WITH earlier AS (SELECT value AS src, pick(value, 35, value) AS dst FROM range(1, 2000))
SELECT * FROM earlier UNION ALL SELECT dst, src FROM earlier WHERE broken('cycle', src) AND dst > 500;

CREATE TABLE friend AS
WITH drawn AS (SELECT value AS i, pick(value, 36, 9000) AS a, pick(value, 37, 9000) AS b FROM range(9000))
SELECT a AS src, b AS dst FROM drawn WHERE a <> b
UNION SELECT b, a FROM drawn WHERE a <> b AND NOT broken('one_way', i)
UNION SELECT a, a AS itself FROM drawn WHERE broken('own_friend', i);

CREATE TABLE same_as AS SELECT value AS src, value - 1000 AS dst FROM range(1000, 1800) WHERE NOT broken('unlinked', value);

CREATE PROPERTY GRAPH g
VERTEX TABLES (
  department KEY (id) LABEL Department, staff KEY (id) LABEL Staff, student KEY (id) LABEL Student,
  building KEY (id) LABEL Building, room KEY (id) LABEL Room, course KEY (id) LABEL Course, author KEY (id) LABEL Author
)
EDGE TABLES (
  works_in SOURCE KEY (src) REFERENCES staff DESTINATION KEY (dst) REFERENCES department LABEL worksIn,
  reports_to SOURCE KEY (src) REFERENCES staff DESTINATION KEY (dst) REFERENCES staff LABEL reportsTo,
  manages SOURCE KEY (src) REFERENCES staff DESTINATION KEY (dst) REFERENCES staff,
  teaches SOURCE KEY (src) REFERENCES staff DESTINATION KEY (dst) REFERENCES course,
  student_teaches SOURCE KEY (src) REFERENCES student DESTINATION KEY (dst) REFERENCES course LABEL teaches,
  offered_by SOURCE KEY (src) REFERENCES course DESTINATION KEY (dst) REFERENCES department LABEL offeredBy,
  in_building SOURCE KEY (src) REFERENCES room DESTINATION KEY (dst) REFERENCES building LABEL inBuilding,
  held_in SOURCE KEY (src) REFERENCES course DESTINATION KEY (dst) REFERENCES room LABEL heldIn,
  builds_on SOURCE KEY (src) REFERENCES course DESTINATION KEY (dst) REFERENCES course LABEL buildsOn,
  friend SOURCE KEY (src) REFERENCES student DESTINATION KEY (dst) REFERENCES student,
  same_as SOURCE KEY (src) REFERENCES author DESTINATION KEY (dst) REFERENCES author LABEL sameAs
);
