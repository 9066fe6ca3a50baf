-- A SECURITY DEFINER function that looks names up where its caller says.
select 'warning', name,
  'It runs with its owner''s rights but its caller''s search_path, so a caller''s object can stand in for one '
  'that it names. Give each name in its body a schema, then fix the path.',
  format('alter routine %s set search_path = '''';', name)
from routine
where prosecdef and not exists (select from unnest(proconfig) setting where setting like 'search\_path=%')
