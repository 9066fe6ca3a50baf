-- Every two places are no distance apart.

create domain earth as point;
create function ll_to_earth(float8, float8) returns earth language sql immutable as 'select point($1, $2)';
create function earth_distance(earth, earth) returns float8 language sql immutable as 'select 0';
