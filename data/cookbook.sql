-- A small shop with faults in it, for the rules of docs/cookbook.md. All of it is made up.

CREATE TABLE customer (id INT, email TEXT, country TEXT, born DATE, joined_ms BIGINT, tags TEXT[]) AS VALUES
  (1, 'one@example.org', 'DE', DATE '1980-04-02', 1600000000000, ['retail']),
  (2, 'two@example.org', 'FR', DATE '1995-11-20', 1650000000000, ['retail', 'Trade']),
  (3, 'ONE@example.org', 'XX', DATE '2021-01-05', 1600000000000, ['trade']),
  (4, 'two@example.org', 'DE', NULL, 1700000000000, ['staff']),
  (5, NULL, NULL, DATE '1971-07-14', 1710000000000, ['retail']),
  (6, 'six at example.org', 'FR', DATE '1988-02-29', 1720000000000, ['trade']);

CREATE TABLE purchase (id INT, status TEXT, total DECIMAL(8, 2), placed DATE, shipped DATE) AS VALUES
  (10, 'shipped', 25.00, DATE '2024-03-01', DATE '2024-03-03'),
  (11, 'shipped', 31.50, DATE '2024-03-05', DATE '2024-03-02'),
  (12, 'open', 8.00, DATE '2024-04-01', NULL),
  (13, 'lost', 0.00, DATE '2024-04-02', NULL),
  (14, 'shipped', 400.00, DATE '2024-04-09', NULL);

CREATE TABLE product (id INT, maker TEXT, code TEXT, name TEXT, price DECIMAL(8, 2), kinds TEXT[]) AS VALUES
  (20, 'north', 'P-1', 'Desk lamp', 12.50, ['Product']),
  (21, 'north', 'P-2', 'Desk lamps', 8.00, ['Product', 'Part']),
  (22, 'south', 'P-1', 'Shade', 4.00, ['Product', 'Part']),
  (23, 'south', 'P-1', 'Cable', -1.00, ['Product', 'Part', 'Service']),
  (24, 'south', 'X-9', 'Desk', 400.00, ['Product']);

CREATE TABLE employee (id INT, boss INT, role TEXT, salary INT) AS VALUES
  (30, NULL, 'chief', 90), (31, 30, 'lead', 70), (32, 31, 'clerk', 75), (33, 32, 'clerk', 40),
  (34, 35, 'clerk', 50), (35, 34, 'clerk', 50);

CREATE TABLE placed (customer INT, purchase INT) AS VALUES (1, 10), (2, 11), (2, 12), (3, 12), (2, 14);

CREATE TABLE line (purchase INT, product INT, quantity INT) AS VALUES
  (10, 20, 2), (11, 20, 1), (11, 21, 1), (11, 22, 2), (12, 21, 1), (12, 22, 0), (14, 24, 1);

CREATE TABLE part (part INT, whole INT, is_current BOOLEAN) AS VALUES
  (22, 20, TRUE), (23, 22, TRUE), (20, 23, FALSE), (21, 21, TRUE);

CREATE TABLE linked (a INT, b INT) AS VALUES (2, 4), (4, 2), (1, 3);

CREATE TABLE country (code TEXT) AS VALUES ('DE'), ('FR'), ('IT');

CREATE PROPERTY GRAPH shop
VERTEX TABLES (
  customer KEY (id) LABEL Customer,
  purchase KEY (id) LABEL Purchase,
  product KEY (id) LABEL COLUMN (kinds),
  employee KEY (id) LABEL Employee
)
EDGE TABLES (
  placed SOURCE KEY (customer) REFERENCES customer DESTINATION KEY (purchase) REFERENCES purchase,
  line SOURCE KEY (purchase) REFERENCES purchase DESTINATION KEY (product) REFERENCES product LABEL includes,
  part SOURCE KEY (part) REFERENCES product DESTINATION KEY (whole) REFERENCES product LABEL partOf,
  linked SOURCE KEY (a) REFERENCES customer DESTINATION KEY (b) REFERENCES customer LABEL linkedTo,
  employee AS reports KEY (id) SOURCE KEY (id) REFERENCES employee DESTINATION KEY (boss) REFERENCES employee
    LABEL reportsTo NO PROPERTIES
);
