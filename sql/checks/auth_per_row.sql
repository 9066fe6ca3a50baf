-- A call that gives the same answer for every row, outside the subselect that would make it run once.
with rewritten as (
  select name, target, using_sql, check_sql,
    regexp_replace(using_sql, bare_call, '(select \&)', 'g') as new_using,
    regexp_replace(check_sql, bare_call, '(select \&)', 'g') as new_check
  from policy,
    (values ('(?<!SELECT \(*)\m(auth\.(uid|jwt|role|email)\(\)|current_setting\(''[^()]*\))')) pattern (bare_call)
)
select 'warning', name,
  'It calls an auth function for each row. Inside a subselect, the call runs once per statement.',
  format('alter policy %s%s%s;', target, ' using (' || new_using || ')', ' with check (' || new_check || ')')
from rewritten
where (using_sql, check_sql) is distinct from (new_using, new_check)
