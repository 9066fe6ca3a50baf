-- How many users there are, in all and by each filter of the directory.
select count(*) as all, {counts} from postern.accounts a join auth.users u on u.id = a.user_id
