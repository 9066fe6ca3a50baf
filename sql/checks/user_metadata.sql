-- A policy that decides by something its subject can edit.
select 'error', name,
  subject || ' reads user metadata, which every user can set for themselves. '
    'Decide by app_metadata, a table or postern.has_role().',
  format('drop policy %s;', target)
from policy_source
where source ~ '[''{]user_metadata\M|\mraw_user_meta_data\M'
