-- Violations are tables. Run after data/graph.sql and sql/rules.sql.
SELECT * FROM check_graph('sample');

SELECT c.name AS country, v.a_name AS capital, v.b_name AS other_capital
FROM violations('sample', 'one_capital') v JOIN country c ON c.id = v.c
ORDER BY capital;

SELECT * FROM violations('sample', 'similar_companies_are_linked') WHERE a < b;
