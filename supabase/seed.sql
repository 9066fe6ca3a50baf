-- Cards and a demo user for the example app. `postern dev` runs this once, on a new data folder.

insert into public.cards (name, kind, element, cost, rules) values
  ('Gatehouse Sentry', 'creature', 'stone', 2, 'Blocks the first attacker each turn.'),
  ('Quarry Giant', 'creature', 'stone', 6, 'Costs one less for each wall you hold.'),
  ('Curtain Wall', 'wall', 'stone', 3, 'Your creatures take one less damage.'),
  ('Ember Fox', 'creature', 'fire', 1, 'May attack on the turn it arrives.'),
  ('Signal Beacon', 'relic', 'fire', 2, 'Look at the top two cards of your deck.'),
  ('Boiling Oil', 'spell', 'fire', 4, 'Deals three damage to every attacker.'),
  ('Moat Serpent', 'creature', 'water', 4, 'Cannot be blocked by walls.'),
  ('Spring Tide', 'spell', 'water', 3, 'Return a creature to its owner''s hand.'),
  ('Well Keeper', 'creature', 'water', 2, 'Restore one life at the end of your turn.'),
  ('Ivy Climber', 'creature', 'grove', 2, 'Grows by one for each wall in play.'),
  ('Orchard Warden', 'creature', 'grove', 5, 'When it arrives, draw two cards.'),
  ('Hidden Door', 'relic', 'grove', 1, 'One creature slips past every blocker.');

insert into public.card_prints (card_id, set_code, collector_number, rarity)
select id, 'KEEP', row_number() over (order by name), case when cost > 3 then 'rare' else 'common' end
from public.cards;

insert into public.craft_guide_articles (title, body) values
  ('Start with a curve', 'Half of a deck should cost three or less, so that no early turn is wasted.'),
  ('Two elements are enough', 'A third element adds answers, but you draw them when you cannot pay for them.');

-- This password is public: never run this file on a database that others can reach.
-- The real Auth server cannot read a user whose tokens are null.
with demo as (
  insert into auth.users (
    id, instance_id, aud, role, email, encrypted_password, email_confirmed_at, created_at, updated_at,
    raw_app_meta_data, raw_user_meta_data, confirmation_token, recovery_token, email_change, email_change_token_new
  ) values (
    gen_random_uuid(), '00000000-0000-0000-0000-000000000000', 'authenticated', 'authenticated',
    'demo@example.com', extensions.crypt('Demo-password-1', extensions.gen_salt('bf')), now(), now(), now(),
    '{"provider": "email", "providers": ["email"]}', '{}', '', '', '', ''
  )
  returning id, email
)
insert into auth.identities (user_id, provider, provider_id, identity_data, created_at, updated_at)
select id, 'email', id::text, jsonb_build_object('sub', id, 'email', email, 'email_verified', true), now(), now()
from demo;
