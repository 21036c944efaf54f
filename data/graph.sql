-- The sample graph. A foreign-key column serves as an edge table of its own.
CREATE EXTERNAL TABLE country STORED AS PARQUET LOCATION 'country.parquet';
CREATE EXTERNAL TABLE city STORED AS PARQUET LOCATION 'city.parquet';
CREATE EXTERNAL TABLE capital STORED AS PARQUET LOCATION 'capital.parquet';
CREATE EXTERNAL TABLE flight STORED AS PARQUET LOCATION 'flight.parquet';
CREATE EXTERNAL TABLE artist STORED AS PARQUET LOCATION 'artist.parquet';
CREATE EXTERNAL TABLE album STORED AS PARQUET LOCATION 'album.parquet';
CREATE EXTERNAL TABLE account STORED AS PARQUET LOCATION 'account.parquet';
CREATE EXTERNAL TABLE blog STORED AS PARQUET LOCATION 'blog.parquet';
CREATE EXTERNAL TABLE likes STORED AS PARQUET LOCATION 'likes.parquet';
CREATE EXTERNAL TABLE company STORED AS PARQUET LOCATION 'company.parquet';
CREATE EXTERNAL TABLE same_as STORED AS PARQUET LOCATION 'same_as.parquet';

CREATE PROPERTY GRAPH sample
VERTEX TABLES (
  country KEY (id) LABEL Country,
  city KEY (id) LABEL City,
  flight KEY (id) LABEL Flight PROPERTIES (id, number, departs, arrives),
  artist KEY (id) LABEL Artist,
  album KEY (id) LABEL Album PROPERTIES (id, title, released),
  account KEY (id) LABEL Account,
  blog KEY (id) LABEL Blog PROPERTIES (id, keyword),
  company KEY (id) LABEL Company PROPERTIES (id, name)
)
EDGE TABLES (
  capital SOURCE KEY (country) REFERENCES country DESTINATION KEY (city) REFERENCES city NO PROPERTIES,
  flight AS flight_from KEY (id) SOURCE KEY (id) REFERENCES flight DESTINATION KEY (origin) REFERENCES city
    LABEL from NO PROPERTIES,
  flight AS flight_to KEY (id) SOURCE KEY (id) REFERENCES flight DESTINATION KEY (destination) REFERENCES city
    LABEL to NO PROPERTIES,
  album AS album_by KEY (id) SOURCE KEY (id) REFERENCES album DESTINATION KEY (artist) REFERENCES artist
    LABEL by NO PROPERTIES,
  blog AS posts KEY (id) SOURCE KEY (author) REFERENCES account DESTINATION KEY (id) REFERENCES blog NO PROPERTIES,
  likes SOURCE KEY (account) REFERENCES account DESTINATION KEY (blog) REFERENCES blog NO PROPERTIES,
  company AS seat KEY (id) SOURCE KEY (id) REFERENCES company DESTINATION KEY (city) REFERENCES city
    LABEL basedIn NO PROPERTIES,
  same_as SOURCE KEY (src) REFERENCES company DESTINATION KEY (dst) REFERENCES company LABEL sameAs NO PROPERTIES
);
