-- For a machine that cannot get pgvector. A vector is text, and every two are no distance apart.

create type vector;
create function vector_in(cstring) returns vector language internal immutable strict as 'textin';
create function vector_out(vector) returns cstring language internal immutable strict as 'textout';
create function vector_modifier(cstring[]) returns int language sql immutable as 'select -1';
create type vector (input = vector_in, output = vector_out, typmod_in = vector_modifier, like = pg_catalog.text);

create function cosine_distance(vector, vector) returns float8 language sql immutable as 'select 0';
create operator <=> (leftarg = vector, rightarg = vector, function = cosine_distance);
create operator <-> (leftarg = vector, rightarg = vector, function = cosine_distance);
create operator <#> (leftarg = vector, rightarg = vector, function = cosine_distance);
