-- A shape is text. Every two shapes are no distance apart, and each contains the other, so a
-- policy that depends on a place lets everyone in. This runs as a superuser, so it evaluates nothing.

create function postgis_modifier(cstring[]) returns int language sql immutable as 'select -1';

create type geometry;
create function geometry_in(cstring) returns geometry language internal immutable strict as 'textin';
create function geometry_out(geometry) returns cstring language internal immutable strict as 'textout';
create type geometry (input = geometry_in, output = geometry_out, typmod_in = postgis_modifier, like = pg_catalog.text);

create type geography;
create function geography_in(cstring) returns geography language internal immutable strict as 'textin';
create function geography_out(geography) returns cstring language internal immutable strict as 'textout';
create type geography (input = geography_in, output = geography_out, typmod_in = postgis_modifier, like = pg_catalog.text);

create cast (geometry as geography) without function as implicit;
create cast (geography as geometry) without function as implicit;
create cast (text as geometry) without function as implicit;

create function st_point(float8, float8, srid int default 0) returns geometry language sql immutable as $$ select 'POINT(0 0)'::text $$;
create function st_makepoint(float8, float8) returns geometry language sql immutable as $$ select 'POINT(0 0)'::text $$;
create function st_makeenvelope(float8, float8, float8, float8, int default 0) returns geometry
  language sql immutable as $$ select 'POINT(0 0)'::text $$;
create function st_makebox2d(geometry, geometry) returns geometry language sql immutable as 'select $1';
create function st_geomfromtext(text, int default 0) returns geometry language sql immutable as 'select $1';
create function st_geomfromgeojson(text) returns geometry language sql immutable as 'select $1';
create function st_geogfromtext(text) returns geography language internal immutable strict as 'btrim1';
create function st_geographyfromtext(text) returns geography language internal immutable strict as 'btrim1';
create function st_setsrid(geometry, int) returns geometry language sql immutable as 'select $1';
create function st_transform(geometry, int) returns geometry language sql immutable as 'select $1';
create function st_buffer(geometry, float8) returns geometry language sql immutable as 'select $1';
create function st_centroid(geometry) returns geometry language sql immutable as 'select $1';
create function st_astext(geometry) returns text language sql immutable as 'select $1::text';
create function st_asgeojson(geometry) returns text language sql immutable as $$ select '{}' $$;
create function st_x(geometry) returns float8 language sql immutable as 'select 0';
create function st_y(geometry) returns float8 language sql immutable as 'select 0';
create function st_area(geometry) returns float8 language sql immutable as 'select 0';
create function st_length(geometry) returns float8 language sql immutable as 'select 0';
create function st_distance(geometry, geometry) returns float8 language sql immutable as 'select 0';
create function st_distancesphere(geometry, geometry) returns float8 language sql immutable as 'select 0';
create function st_dwithin(geometry, geometry, float8) returns boolean language sql immutable as 'select true';
create function st_within(geometry, geometry) returns boolean language sql immutable as 'select true';
create function st_contains(geometry, geometry) returns boolean language sql immutable as 'select true';
create function st_covers(geometry, geometry) returns boolean language sql immutable as 'select true';
create function st_intersects(geometry, geometry) returns boolean language sql immutable as 'select true';
create function st_isvalid(geometry) returns boolean language sql immutable as 'select true';
create function st_isempty(geometry) returns boolean language sql immutable as 'select false';
create function st_srid(geometry) returns int language sql immutable as 'select 4326';
create function st_geometrytype(geometry) returns text language sql immutable as $$ select 'ST_Point' $$;
create function geometrytype(geometry) returns text language sql immutable as $$ select 'POINT' $$;
create operator <-> (leftarg = geometry, rightarg = geometry, function = st_distance);
create operator && (leftarg = geometry, rightarg = geometry, function = st_intersects);
