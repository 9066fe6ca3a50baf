-- A policy that compares the JWT's role claim with a name that it can never hold.
with comparison as (
  -- Without casts, subselects and brackets, every spelling of the claim becomes one word.
  select name, target, subject, regexp_replace(
    regexp_replace(source, '::(text|jsonb?|name)(\[\])?|\mas \w+|\mselect\M|\marray\M|[][()]', ' ', 'gi'),
    'auth\.role\M|(auth\.jwt|current_setting\s*''request\.jwt\.claims''(\s*,\s*true)?)\s*->>\s*''role''|'
    'current_setting\s*''request\.jwt\.claim\.role''(\s*,\s*true)?', 'JWT_ROLE', 'gi') as source
  from policy_source
  where source ~* 'role'
)
select distinct 'error', name,
  format('%s compares the JWT''s role with %L, but that claim names a Postgres role and there is none such. '
         'For roles of your own, use postern.has_role(%2$L).', subject, literal[1]),
  format('drop policy %s;', target)
from comparison,
  regexp_matches(source,
    'JWT_ROLE\s*(?:=|<>|!=|(?:not\s+)?in)\s*(?:any|all)?\s*((?:''[^'']*''[\s,]*)+)|(''[^'']*'')\s*(?:=|<>|!=)\s*JWT_ROLE',
    'gi') side,
  regexp_matches(coalesce(side[1], side[2]), '([^'',{}\s][^'',{}]*)', 'g') literal
where literal[1] not in (select rolname::text from pg_roles)
