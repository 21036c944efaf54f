-- Makes the sample graph's Parquet files: graphdep sql data/make.sql
-- All the data is made up. Each planted error has a comment.

COPY (SELECT * FROM (VALUES (1, 'Australia'), (2, 'France'), (3, 'Japan')) AS t(id, name))
TO 'country.parquet';

COPY (SELECT * FROM (VALUES
  (1, 'Canberra', -35.28, 149.13), (2, 'Melbourne', -37.81, 144.96), (3, 'Paris', 48.86, 2.35),
  (4, 'Tokyo', 35.68, 139.69), (5, 'Lyon', 45.76, 4.84), (6, 'Osaka', 34.69, 135.50)
) AS t(id, name, lat, lon)) TO 'city.parquet';

COPY (SELECT * FROM (VALUES
  (1, 1), (2, 3), (3, 4),
  (1, 2)  -- a second capital
) AS t(country, city)) TO 'capital.parquet';

COPY (SELECT * FROM (VALUES
  (1, 'GD10', 3, 4, TIMESTAMP '2025-03-01 10:00:00', TIMESTAMP '2025-03-01 23:30:00'),
  (2, 'GD10', 3, 6, TIMESTAMP '2025-03-02 10:00:00', TIMESTAMP '2025-03-02 23:10:00'),  -- another destination
  (3, 'GD22', 1, 2, TIMESTAMP '2025-03-01 08:00:00', TIMESTAMP '2025-03-01 09:10:00'),
  (4, 'GD22', 1, 2, TIMESTAMP '2025-03-02 08:00:00', TIMESTAMP '2025-03-02 07:10:00'),  -- lands before it leaves
  (5, 'GD31', 5, 3, TIMESTAMP '2025-03-01 06:00:00', TIMESTAMP '2025-03-01 07:05:00')
) AS t(id, number, origin, destination, departs, arrives)) TO 'flight.parquet';

COPY (SELECT * FROM (VALUES
  (1, 'The Breakwaters'), (2, 'Slack Tide'),
  (3, 'Slack Tide')  -- entered twice
) AS t(id, name)) TO 'artist.parquet';

COPY (SELECT * FROM (VALUES
  (1, 'Harbour Lights', 1994, 1),
  (2, 'Harbour Lights', NULL, 1),  -- entered twice
  (3, 'Low Water', 2003, 2),
  (4, 'Low Water', 2003, 3),       -- entered twice, under the artist's duplicate
  (5, 'Spring Tide', 2008, 2)
) AS t(id, title, released, artist)) TO 'album.parquet';

COPY (SELECT * FROM (VALUES
  (1, 'prize_desk', 1), (3, 'birdwatch', 0),
  (2, 'prize_desk_2', 0),  -- behaves like a known fake
  (4, 'recipes', 7)        -- neither 0 nor 1
) AS t(id, handle, fake)) TO 'account.parquet';

COPY (SELECT * FROM (VALUES
  (1, 'free prize', 1), (2, 'free prize', 2), (3, 'herons', 3), (4, 'soup', 4)
) AS t(id, keyword, author)) TO 'blog.parquet';

COPY (SELECT * FROM (VALUES (1, 3), (1, 4), (2, 3), (2, 4), (3, 4)) AS t(account, blog))
TO 'likes.parquet';

COPY (SELECT * FROM (VALUES
  (1, 'Example Freight', 3), (2, 'Example Frieght', 3), (5, 'Placeholder Press', 4),
  (3, 'Sample Ceramics', 5), (4, 'Sample Ceramic', 5)  -- not linked as the same
) AS t(id, name, city)) TO 'company.parquet';

COPY (SELECT * FROM (VALUES (1, 2)) AS t(src, dst)) TO 'same_as.parquet';
