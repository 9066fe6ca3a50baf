-- Buckets and policies for storage.test.js.

insert into storage.buckets (id, name) values ('files', 'files'), ('archive', 'archive'), ('dropbox', 'dropbox');
insert into storage.buckets (id, name) values ('unlisted', 'unlisted');

create policy "Users keep their own folder" on storage.objects for all to authenticated
  using (bucket_id in ('files', 'archive', 'avatars') and (storage.foldername(name))[1] = auth.uid()::text);
create policy "Anyone drops a file" on storage.objects for insert with check (bucket_id = 'dropbox');
create policy "Anyone who knows a name reads it" on storage.objects for select
  using (bucket_id = 'unlisted' and storage.allow_only_operation('object.get_authenticated'));

create table public.secrets (id int primary key);
alter table public.secrets enable row level security;
revoke all on public.secrets from anon, authenticated;
