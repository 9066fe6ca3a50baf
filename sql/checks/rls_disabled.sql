-- A table in an exposed schema with Row Level Security off.
select case when reached_by is null then 'warning' else 'error' end, name,
  case when reached_by is null
    then 'Row Level Security is off. No API role has a grant today, but the first grant opens every row.'
    else format('Row Level Security is off, so every row is open to %s.', reached_by) end,
  format('alter table %s enable row level security;', name)
from relation
where exposed and not managed and relkind in ('r', 'p') and not relrowsecurity
