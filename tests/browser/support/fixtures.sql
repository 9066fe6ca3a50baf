-- What the supabase-js tests need and the example app lacks: functions and a second schema.

create function public.whoami() returns uuid language sql stable as 'select auth.uid()';
create function public.cards_costing(at_least integer) returns setof public.cards
  language sql stable as 'select * from public.cards where cost >= at_least';

create schema shop;
create table shop.orders (item text primary key, user_id uuid not null default auth.uid());
alter table shop.orders enable row level security;
create policy "Owners keep their orders" on shop.orders to authenticated using (user_id = auth.uid());
grant usage on schema shop to authenticated;
grant select, insert on shop.orders to authenticated;
