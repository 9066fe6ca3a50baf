-- Brings the claims up to date as a refresh would: from the user's metadata, then through the access
-- token hook. If the hook fails, they stay as they were. `rls probe` fills in the user's id and the hook.
declare token jsonb := current_setting('request.jwt.claims');
begin
  token := token || jsonb_build_object('app_metadata', token -> 'app_metadata'
    || coalesce((select u.raw_app_meta_data from auth.users u where u.id = {id}), '{{}}'));
  token := coalesce({hook}(jsonb_build_object('user_id', {id}, 'claims', token, 'authentication_method', 'password'))
    -> 'claims', token);
  perform set_config('request.jwt.claims', token::text, true);
exception when others then null;
end
