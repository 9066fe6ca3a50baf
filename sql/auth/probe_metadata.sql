update auth.users set raw_user_meta_data = raw_user_meta_data || {metadata} where id = {id}
