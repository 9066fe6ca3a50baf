-- For each text query in $1, how many of 400 accounts it matches. Ids are random, so the first 400 are a fair sample.
with sample as materialized (select search from postern.accounts order by user_id limit 400),
queries as materialized (
  select to_tsquery('simple', lower(text)) as query, place from unnest($1) with ordinality given (text, place)
)
select jsonb_agg((select count(*) from sample where search @@ query) order by place) from queries
