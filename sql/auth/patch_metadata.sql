-- Sets the keys of $2 in the metadata of user $1, and removes those that are null.
-- It writes only what differs, so that a project's triggers are not woken for nothing.
update auth.users
set raw_user_meta_data = coalesce(nullif(raw_user_meta_data, 'null'), '{}')
  - array(select jsonb_object_keys($2)) || jsonb_strip_nulls($2)
where id = $1
  and exists (select from jsonb_each_text($2) where raw_user_meta_data ->> key is distinct from value)
