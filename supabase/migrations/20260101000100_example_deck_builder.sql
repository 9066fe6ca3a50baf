-- The example app, a card-deck builder. `postern init` leaves this file out.

create table public.cards (
  id uuid primary key default gen_random_uuid(),
  name text not null unique,
  kind text not null default 'creature',
  element text not null default 'stone',
  cost integer not null default 0 check (cost >= 0),
  rules text not null default ''
);

create table public.card_prints (
  id uuid primary key default gen_random_uuid(),
  card_id uuid not null references public.cards on delete cascade,
  set_code text not null,
  collector_number integer not null,
  rarity text not null default 'common',
  unique (set_code, collector_number)
);
create index on public.card_prints (card_id);

create table public.craft_guide_articles (
  id uuid primary key default gen_random_uuid(),
  title text not null,
  body text not null default '',
  created_at timestamptz not null default now()
);

create table public.collection_entries (
  id uuid primary key default gen_random_uuid(),
  user_id uuid not null default auth.uid() references auth.users (id) on delete cascade,
  card_print_id uuid not null references public.card_prints on delete cascade,
  quantity integer not null default 1 check (quantity > 0),
  unique (user_id, card_print_id)
);
create index on public.collection_entries (card_print_id);

create table public.tags (
  id uuid primary key default gen_random_uuid(),
  user_id uuid not null default auth.uid() references auth.users (id) on delete cascade,
  name text not null check (char_length(name) between 1 and 80),
  unique (user_id, name)
);

create table public.decks (
  id uuid primary key default gen_random_uuid(),
  user_id uuid not null default auth.uid() references auth.users (id) on delete cascade,
  name text not null check (char_length(name) between 1 and 120),
  description text not null default '',
  is_public boolean not null default false,
  -- Card id -> number of copies.
  card_counts jsonb not null default '{}' check (jsonb_typeof(card_counts) = 'object'),
  created_at timestamptz not null default now()
);
create index on public.decks (user_id);
create index on public.decks (is_public) where is_public;

alter table public.cards enable row level security;
alter table public.card_prints enable row level security;
alter table public.craft_guide_articles enable row level security;
alter table public.collection_entries enable row level security;
alter table public.tags enable row level security;
alter table public.decks enable row level security;

-- Older projects grant everything on new tables and newer ones nothing, so say both.
revoke all on public.cards, public.card_prints, public.craft_guide_articles,
  public.collection_entries, public.tags, public.decks from public, anon, authenticated;
grant all on public.cards, public.card_prints, public.craft_guide_articles,
  public.collection_entries, public.tags, public.decks to service_role;
grant select on public.cards, public.card_prints, public.craft_guide_articles, public.decks
  to anon, authenticated;
grant select, insert, update, delete
  on public.craft_guide_articles, public.collection_entries, public.tags, public.decks
  to authenticated;

create policy "Everyone reads cards" on public.cards
  for select to anon, authenticated using (true);
create policy "Everyone reads prints" on public.card_prints
  for select to anon, authenticated using (true);

create policy "Everyone reads articles" on public.craft_guide_articles
  for select to anon, authenticated using (true);
create policy "Admins add articles" on public.craft_guide_articles
  for insert to authenticated with check ((select postern.has_role('admin')));
create policy "Admins change articles" on public.craft_guide_articles
  for update to authenticated
  using ((select postern.has_role('admin'))) with check ((select postern.has_role('admin')));
create policy "Admins remove articles" on public.craft_guide_articles
  for delete to authenticated using ((select postern.has_role('admin')));

create policy "Owners read their entries" on public.collection_entries
  for select to authenticated using ((select auth.uid()) = user_id);
create policy "Owners add their entries" on public.collection_entries
  for insert to authenticated with check ((select auth.uid()) = user_id);
create policy "Owners change their entries" on public.collection_entries
  for update to authenticated
  using ((select auth.uid()) = user_id) with check ((select auth.uid()) = user_id);
create policy "Owners remove their entries" on public.collection_entries
  for delete to authenticated using ((select auth.uid()) = user_id);

create policy "Owners read their tags" on public.tags
  for select to authenticated using ((select auth.uid()) = user_id);
create policy "Owners add their tags" on public.tags
  for insert to authenticated with check ((select auth.uid()) = user_id);
create policy "Owners change their tags" on public.tags
  for update to authenticated
  using ((select auth.uid()) = user_id) with check ((select auth.uid()) = user_id);
create policy "Owners remove their tags" on public.tags
  for delete to authenticated using ((select auth.uid()) = user_id);

create policy "Everyone reads public decks" on public.decks
  for select to anon, authenticated using (is_public);
create policy "Owners read their decks" on public.decks
  for select to authenticated using ((select auth.uid()) = user_id);
create policy "Owners add their decks" on public.decks
  for insert to authenticated with check ((select auth.uid()) = user_id);
create policy "Owners change their decks" on public.decks
  for update to authenticated
  using ((select auth.uid()) = user_id) with check ((select auth.uid()) = user_id);
create policy "Owners remove their decks" on public.decks
  for delete to authenticated using ((select auth.uid()) = user_id);
