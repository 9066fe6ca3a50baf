-- Requests are never sent, and their answer is null.

create type http_header as (field varchar, value varchar);
create type http_request as (method text, uri varchar, headers http_header[], content_type varchar, content varchar);
create type http_response as (status int, content_type varchar, headers http_header[], content varchar);
create function http_header(field varchar, value varchar) returns http_header language sql as 'select $1, $2';
create function http(request http_request) returns http_response language plpgsql as 'begin return null; end';
create function http_get(uri varchar) returns http_response language plpgsql as 'begin return null; end';
create function http_post(uri varchar, content varchar, content_type varchar) returns http_response
  language plpgsql as 'begin return null; end';
